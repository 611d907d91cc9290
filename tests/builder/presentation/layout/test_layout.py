import math
import os
import random
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

import sd_models as sd
from builder.drawing.pages import _Passing, tidy
from builder.model.scopes import Scope
from builder.model.views import Views
from builder.presentation.arcs import visible_arc
from builder.presentation.data import Presentation
from builder.presentation.layout.layout import lay_out
from builder.presentation.layout.routing import paths_of
from builder.presentation.structure import Thoroughness
from builder.presentation.view import Box

EXAMPLES = Path(__file__).parents[4] / "examples"
WORDS = ["rate", "of", "juvenile", "mortality", "K", "share", "immunisation", "WWW", "狐狸", "x"]


def layout_of(model, effort=None):
    model.presentation = Presentation()
    scope = Scope.of(model)
    return Views(scope).complete(scope) if effort is None else lay_out(Views(scope).structure(scope), effort)


def random_model(seed, size):
    draw, model = random.Random(seed), sd.Model()

    def name():
        return " ".join([*draw.choices(WORDS, k=draw.randrange(6)), f"v{len(model.variables)}"])

    stocks = [model.stock(name(), 1) for _ in range(draw.randint(1, size // 4))]
    while len(model.variables) < size:
        equation = sum(draw.choices(list(model), k=draw.randrange(3)), 1)
        if draw.random() < 0.4:
            model.flow(name(), equation, into=draw.choice([None, *stocks]), out_of=draw.choice([None, *stocks]))
        else:
            model.converter(name(), equation)
    return model


def overlaps(view):
    """Pairs of symbols whose labels or bodies share any area."""
    boxes = np.array([box for symbol in view.symbols for box in (symbol.box, symbol.label_box)])
    left, top, right, bottom = boxes.T
    meet = (left[:, None] < right) & (left < right[:, None]) & (top[:, None] < bottom) & (top < bottom[:, None])
    return [(view.symbols[a // 2].node, view.symbols[b // 2].node) for a, b in np.argwhere(meet) if a // 2 < b // 2]


def on_edge(point, box):
    (x, y), outer, inner = point, box.grown(0.01), box.grown(-0.01)
    within = [own.left < x < own.right and own.top < y < own.bottom for own in (outer, inner)]
    return within == [True, False]


def assert_sound(model, view):
    placed = view.originals()
    assert sorted(symbol.node for symbol in view.symbols if not symbol.ghost) == sorted(model.variables)
    assert overlaps(view) == []
    for stock in (variable for variable in model if variable.kind == "stock"):
        for flows, end in ((stock.outflows, 0), (stock.inflows, -1)):
            assert all(on_edge(placed[flow.lower()].pipe[end], placed[stock.name.lower()].box) for flow in flows)
    for flow in (symbol for symbol in placed.values() if symbol.kind == "flow"):
        pieces, valve = list(pairwise(flow.pipe)), (flow.x, flow.y)
        assert all(a[0] == pytest.approx(b[0]) or a[1] == pytest.approx(b[1]) for a, b in pieces)
        assert any(math.dist(a, valve) + math.dist(valve, b) < math.dist(a, b) + 0.01 for a, b in pieces)


@pytest.mark.parametrize(
    ("effort", "size", "seeds"),
    [
        (Thoroughness.THOROUGH, 14, 8),
        (Thoroughness.CAREFUL, 40, 3),
        (Thoroughness.QUICK, 30, 20),
        (Thoroughness.QUICK, 400, 2),
    ],
)
def test_random_models_have_no_overlaps_and_lose_no_link(effort, size, seeds):
    for seed in range(seeds):
        model = random_model(seed, size)
        view = layout_of(model, effort)
        assert_sound(model, view)
        links = [(a.lower(), b.lower()) for a, b, kind in model.graph().edges(data="kind") if kind == "link"]
        assert sorted(link.pair for link in view.links) == sorted(links)
        assert view.bounds().left >= 0 and view.bounds().top >= 0
        tidy(view)
        assert overlaps(view) == []


def test_the_connectors_through_a_box_are_those_that_a_full_search_finds():
    view, chance = layout_of(random_model(0, 100), Thoroughness.QUICK), random.Random(0)
    view.shift(-300, -300)
    passing, paths, counts = _Passing(view.links), paths_of(view.links), []
    x, y = paths.real, paths.imag
    for icon in view.symbols:
        left, top, right, bottom = box = Box.at(icon.x + 20, icon.y, chance.uniform(5, 90), chance.uniform(5, 130))
        near = ((x > left - 3) & (x < right + 3) & (y > top - 3) & (y < bottom + 3)).any(1)
        counts.append((near & (x.min(1) < right) & (x.max(1) > left) & (y.min(1) < bottom) & (y.max(1) > top)).sum())
        assert passing.count(box) == counts[-1]
    assert max(counts) > 2


def test_a_chain_is_one_straight_row_in_the_order_of_its_flows():
    model = sd.Model()
    for name in "rise":
        model.stock(name, 1)
    for source, sink in ("ir", "se", "rs", "ei"):
        model.flow(f"{source} to {sink}", source, out_of=source, into=sink)
    model.flow("births", 1, into="r")
    view = layout_of(model)
    row = [view.originals()[name] for name in ("births", "r", "r to s", "s", "s to e", "e", "e to i", "i")]
    assert len({symbol.y for symbol in row}) == 1
    assert all(first.x < second.x for first, second in pairwise(row))
    assert_sound(model, view)


def test_a_long_chain_turns_back_and_a_busy_stock_has_room_for_every_flow():
    model = sd.Model()
    stocks = [model.stock(f"age {age}", 1) for age in range(30)]
    for age, (source, sink) in enumerate(pairwise(stocks)):
        model.flow(f"ageing {age}", 1, out_of=source, into=sink)
    for cause in range(40):
        model.flow(f"cause {cause}", 1, out_of=stocks[2])
    view = layout_of(model, Thoroughness.QUICK)
    assert view.bounds().width < 2500
    assert_sound(model, view)


def test_a_constant_stands_near_what_it_feeds():
    for link in layout_of(sd.load(EXAMPLES / "foxes.stmx")).links:
        assert math.dist((link.source.x, link.source.y), (link.target.x, link.target.y)) < 130


def test_the_guild_has_one_pattern_and_no_connector_through_a_label():
    view = layout_of(sd.load(EXAMPLES / "guild.stmx"))
    placed = view.originals()
    offsets = {
        (placed[f"{name} crowding"].x - placed[name].x, placed[f"{name} crowding"].y - placed[name].y)
        for name in ("badger", "marten", "fox")
    }
    assert len(offsets) == 1
    points = [visible_arc(link).at(step / 30) for link in view.links for step in range(31)]
    for box in (symbol.label_box for symbol in view.symbols):
        assert not any(box.left < x < box.right and box.top < y < box.bottom for x, y in points)


def test_a_real_model_stripped_of_its_view(corpus):
    view = layout_of(
        sd.load(corpus / "stella-unrecorded" / "stock-and-flow-in-python--businessstrategy" / "model.stmx")
    )
    assert len(view.originals()) == 50
    assert overlaps(view) == []


def test_the_layout_is_the_same_in_every_process():
    script = (
        f"import runpy, sys; from builder.xmile.write.writer import to_xmile; own = runpy.run_path({__file__!r})\n"
        "for size in (25, 320): sys.stdout.buffer.write(to_xmile(own['random_model'](1, size)))"
    )
    first, second = (
        subprocess.run(
            [sys.executable, "-c", script], env=os.environ | {"PYTHONHASHSEED": seed}, capture_output=True, check=True
        ).stdout
        for seed in ("1", "2")
    )
    assert b"<connector uid" in first
    assert first == second
