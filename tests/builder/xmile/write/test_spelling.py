"""Keeping a file's own spelling, against lxml's canonical form."""

import random

import pytest
from lxml import etree

from builder.xmile.write.spelling import spelt_like, unspelt

TEXTS = ["", "a", "a &amp; b", "a &#38; b", "x &gt; 1", "x > 1", " é ", "1\r\n2", "<![CDATA[<a b='1'>]]>"]
ATTRIBUTES = ["", ' x="1"', " x = '1'", ' x="1" y="a/>b"', " y='a/>b'\r\n x='1'", ' x="&quot;"', " x='\"'"]
SPACES = ["", "\n", "\r\n  ", "\n\t", "\n<!-- <b> -->\n"]


def element(chance, depth):
    name, attributes = chance.choice("abc"), chance.choice(ATTRIBUTES)
    if not depth or chance.random() < 0.3:
        return chance.choice([f"<{name}{attributes} />", f"<{name}{attributes}>{chance.choice(TEXTS)}</{name}>"])
    inner = "".join(chance.choice(SPACES) + element(chance, depth - 1) for _ in range(chance.randint(1, 4)))
    return f"<{name}{attributes}>{inner}{chance.choice(SPACES)}</{name}>"


def meaning(document):
    parts = etree.fromstring(document).iter(etree.Element)
    return [(part.tag, dict(part.attrib), len(part), "" if len(part) else part.text or "") for part in parts]


@pytest.mark.parametrize("seed", range(10))
def test_another_spelling_never_changes_the_meaning(seed):
    chance = random.Random(seed)
    for _ in range(50):
        original = element(chance, 3).encode()
        root = etree.fromstring(original)
        chance.choice(list(root.iter(etree.Element))).set("x", chance.choice(["1", "<2>"]))
        root.insert(0, etree.fromstring(element(chance, 1)))
        saved = etree.tostring(root, xml_declaration=True, encoding="utf-8")
        assert meaning(spelt_like(original, saved)) == meaning(saved)


@pytest.mark.parametrize(
    ("text", "is_same"),
    [
        ("\r\n  <a y='2' x='1'>p &#62; q</a>\r\n  <b></b>\r\n", True),
        ('<a x="1" y="3">p > q</a><b/>', False),
        ('<a x="1" y="2">p  > q</a><b/>', False),
        ('<a x="1" y="2">p > q<b/></a>', False),
        ('<a x="1" y="2">p > q</a>r<b/>', False),
    ],
)
def test_only_spelling_is_taken_out(text, is_same):
    one, other = (f"<xmile xmlns:own='relative'>{own}</xmile>" for own in ('<a x="1" y="2">p > q</a><b/>', text))
    assert (unspelt(one.encode()) == unspelt(other.encode())) == is_same
