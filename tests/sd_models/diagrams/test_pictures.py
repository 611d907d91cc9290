import re
import warnings
from pathlib import Path

import matplotlib.image
import numpy as np
import pytest
from lxml import etree

import sd_models as sd
from builder.model.scopes import Scope

FOXES = Path(__file__).parents[3] / "examples" / "foxes.stmx"
AWKWARD = ['<script>alert("x")</script>', "cost in $ per $\\frac{", "a & b ]]> 'c'", '" onload="x']


def groups(picture, attribute="data-name"):
    return {own.get(attribute): own for own in etree.fromstring(picture.svg) if own.get(attribute)}


def herds():
    inner = sd.Model()
    inner.converter("food", 1)
    inner.flow("births", "food * deer", into=inner.stock("deer", 1))
    model = sd.Model(stop=2)
    model.converter("rain", 2)
    model.module("North herd", inner, {"food": "rain"})
    return model


@pytest.mark.parametrize("view", ["stock-flow", "causal"])
def test_groups_carry_the_labels_of_result_columns(view):
    model = herds()
    top, inside = sd.diagram(model, view=view), sd.diagram(model, module="north_herd", view=view)
    assert groups(top).keys() | groups(inside).keys() == set(sd.run(model).columns)
    assert list(groups(top, "data-module")) == ["North herd"]
    assert top._repr_svg_() == top.svg


@pytest.mark.parametrize("name", ["picture.png", "picture.pdf"])
def test_a_character_that_no_font_has_is_refused(name, tmp_path):
    model = sd.Model(stop=1)
    model.converter("bull \U00010084", 1)  # Linear B
    with pytest.raises(sd.ModelError, match=r"no installed font has '\U00010084'.*SVG"):
        sd.diagram(model, tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("view", ["stock-flow", "causal"])
def test_markup_and_dollars_in_names_stay_text(view, tmp_path):
    model = sd.Model(AWKWARD[0], stop=1)
    model.converter("total", sum(model.converter(name, 1) for name in AWKWARD))
    picture = sd.diagram(model, view=view)
    root = etree.fromstring(picture.svg)
    assert {etree.QName(part).localname for part in root.iter()} == {"svg", "rect", "g", "title", "path", "text"}
    assert not [name for part in root.iter() for name in part.attrib if name.startswith("on") or name == "id"]
    for name in AWKWARD:
        assert " ".join(line.text for line in groups(picture)[name].iter("{*}text")) == name
    picture.save(tmp_path / "names.png")
    assert (tmp_path / "names.png").read_bytes().startswith(b"\x89PNG")


def test_the_three_formats_show_one_scene(tmp_path):
    picture = sd.diagram(sd.load(FOXES), tmp_path / "foxes.svg")
    for name in ("foxes.PNG", "foxes.pdf", "again.pdf"):
        picture.save(tmp_path / name)
    left, top, width, height = map(float, etree.parse(tmp_path / "foxes.svg").getroot().get("viewBox").split())
    assert f"/MediaBox [ 0 0 {width:g} {height:g} ]".encode() in (tmp_path / "foxes.pdf").read_bytes()
    assert (tmp_path / "foxes.pdf").read_bytes() == (tmp_path / "again.pdf").read_bytes()
    pixels, box = matplotlib.image.imread(tmp_path / "foxes.PNG"), groups(picture)["fox"].find("{*}path")
    x, y = map(float, box.get("d")[1:].split("L")[0].split(","))
    colour = pixels[int((y + 4 - top) / height * len(pixels)), int((x + 4 - left) / width * pixels.shape[1]), :3]
    assert "#" + bytes(np.round(255 * colour).astype("uint8")).hex().upper() == box.get("fill")


def test_a_converter_is_a_closed_circle_within_the_picture():
    model = sd.Model()
    model.converter("x", 1)
    picture = sd.diagram(model)
    centre, start, *curves = re.split("[mc]", groups(picture)["x"].find("{*}path").get("d").strip("MZ"))
    centre, *steps = (complex(*map(float, own.split()[-1].split(","))) for own in (centre, start, *curves))
    assert np.cumsum(steps) == pytest.approx([-9, -9j, 9, 9j, -9])
    left, top, width, _ = map(float, etree.fromstring(picture.svg).get("viewBox").split())
    assert (centre.real, centre.imag) == pytest.approx((left + width / 2, top + 12 + 9), abs=1)


def test_each_kind_of_stock_and_converter_has_its_own_mark():
    def outlines(declare):
        model = sd.Model()
        model.dimension("Site", 2)
        declare(model)
        return [path.get("d") for path in groups(sd.diagram(model))["x"].iter("{*}path")]

    kinds = [
        lambda model: model.stock("x", 1),
        lambda model: model.stock("x", 1, dimensions=["Site"]),
        lambda model: model.conveyor("x", 1, 2),
        lambda model: model.queue("x"),
        lambda model: model.oven("x", 1, 2),
        lambda model: model.converter("x", 1),
        lambda model: model.converter("x", 1, curve=[(0, 0), (1, 1)]),
        lambda model: model.flow("x", 1),
        lambda model: model.flow("x", 1, non_negative=True),
    ]
    assert len({tuple(outlines(declare)) for declare in kinds}) == len(kinds)


def test_an_empty_model_gives_an_empty_picture(tmp_path):
    assert groups(sd.diagram(sd.Model(), tmp_path / "empty.png")) == groups(sd.diagram(sd.Model(), view="causal")) == {}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"view": "casual"}, "did you mean 'causal'"),
        ({"module": "North hrd"}, "did you mean 'North herd'"),
        ({"module": "zebra"}, "the modules are North herd"),
        ({"path": "herds.jpg"}, "must end with .png, .svg, .pdf"),
        ({"path": 3}, "expected the path of a file"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(sd.ModelError, match=message):
        sd.diagram(herds(), **arguments)


def test_the_command(cli, tmp_path):
    assert cli("diagram", FOXES, "-o", tmp_path / "foxes.svg") == (0, "", "")
    assert cli("diagram", FOXES).out == (tmp_path / "foxes.svg").read_text(encoding="utf-8")
    assert "Causal-loop diagram of foxes" in cli("diagram", FOXES, "--view", "causal").out
    refused = cli("diagram", FOXES, "--module", "hares")
    assert refused.status == 1
    assert "unknown module 'hares'; the model has none" in refused.err


def test_every_loadable_xmile_file_in_the_corpus_gets_a_diagram(corpus):
    drawn = 0
    for path in sorted([*corpus.glob("*/*/model.stmx"), *corpus.glob("*/*/model.xmile")]):
        try:
            with warnings.catch_warnings(action="ignore"):
                model = sd.load(path)
        except sd.ModelError:
            continue
        for scope in list(Scope.of(model).all_scopes())[:3]:
            picture = sd.diagram(model, module=".".join(scope.path))
            assert groups(picture).keys() == {scope.label_of(variable) for variable in scope.model}, path
        drawn += 1
    assert drawn > 200


def test_an_array_of_modules_is_a_stack():
    inner = sd.Model()
    inner.stock("deer", 1)
    one, many = sd.Model(), sd.Model()
    one.module("wood", inner)
    many.module("wood", inner, over=many.dimension("Site", 2))
    assert sd.diagram(many).svg.count("<path") == sd.diagram(one).svg.count("<path") + 2
