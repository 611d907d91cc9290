"""A model written as Python."""

import ast
import re
import runpy
import subprocess
import sys

import black
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sd_models as sd
from builder.python import code

AWKWARD = 'it\'s """ \\N{x} {__import__("os")}\n# \u202e ' + "長い" * 40


def through_python(model, path):
    sd.save(model, path)
    return runpy.run_path(str(path))["model"]


@pytest.fixture
def model():
    model = sd.Model(AWKWARD, start=1, stop="3 + rate", dt=1 / 3, method="rk4", time_units="days", seed=7)
    site, age = model.dimension("class", ["north", 'so"uth']), model.dimension("l", 3)
    model.unit("days", aliases=["day"])
    model.converter("rate", "2 {a guess}", units="1/day", range=(0, 4), doc=AWKWARD)
    model.graphical_function("effect", sd.Curve(range(60), [x**0.5 for x in range(60)], "extrapolate"))
    herd = model.stock("herd", [[1, 2, 3], [4, 5, -0.0]], dimensions=[site, age], non_negative=True)
    model.flow("sales", "effect(herd)", out_of=herd)
    model.flow("deaths", {("*", "*"): "herd / 9", ("north", 2): 5}, out_of=herd)
    herd.outflows = ["deaths", "sales"]
    model.converter("mixed", "TIME", curve={"north": [(0, 1), (9, 2)], 'so"uth': None}, dimensions=site)
    line, belt = model.queue("line", [4, 2]), model.conveyor("belt", 0, 2, capacity=5, exponential_leak=True)
    model.flow("loading", out_of=line, into=belt)
    model.leak("spills", 0.1, out_of=belt, zone=(0.5, 1))
    model.flow("unloading", out_of=belt)
    part = sd.Model()
    part.converter("given", 0)
    part.flow("a.b", "given + RANDOM(0, 1)", into=part.stock("level", 1))
    model.module("import", part, inputs={"given": "rate"})
    model.module("other", part, inputs={"given": 'import."a.b"'})
    body = sd.Model()
    body.flow("gain", "x * k", into=body.stock("total", 0))
    model.macro("SO FAR", ["x", "k=2"], "total", body)
    model.converter("sum of rates", "SO_FAR(rate)")
    model.rename("import.level", "depth")
    return model


def test_the_code_gives_the_same_numbers_and_descriptions(model, tmp_path):
    twin, results = through_python(model, tmp_path / "model.py"), sd.run(model)
    pd.testing.assert_frame_equal(sd.run(twin)[results.columns], results, check_exact=True)
    columns = ["kind", "units", "range", "doc", "dimensions"]
    pd.testing.assert_frame_equal(twin.table()[columns], model.table()[columns], check_like=True)
    assert (twin.name, twin.unit_definitions) == (AWKWARD, model.unit_definitions)


@pytest.mark.parametrize("command", [["check", "--select", "E,F,W,I,B,UP,SIM,C4"], ["format", "--check"]])
def test_the_code_passes_ruff(model, tmp_path, command):
    pytest.importorskip("ruff")
    sd.save(model, tmp_path / "model.py")
    arguments = [sys.executable, "-m", "ruff", *command, "--isolated", "--no-cache", tmp_path / "model.py"]
    done = subprocess.run(arguments, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize("doc", ["plain", "it's", 'a "b"', "\"'", "x" * 40, "x" * 45, "漢" * 25, "_", "a\n_\n"])
def test_the_layout_is_blacks(model, tmp_path, doc):
    model.converter("at the margin", 1e20 if doc == "plain" else 1, doc=doc)
    sd.save(model, tmp_path / "model.py")
    text = (tmp_path / "model.py").read_text(encoding="utf-8")
    assert text == black.format_str(text, mode=black.Mode())


@given(st.text(max_size=300) | st.text("a '\"\\\n{}#", max_size=300))
def test_any_text_stays_text(content):
    source = code.comment(content) + "\n" + code.call("f", doc=code.text(content))
    (statement,) = ast.parse(black.format_str(source, mode=black.Mode())).body
    assert statement.value.keywords[0].value.value == content


def test_a_file_is_grouped_by_sector_and_says_what_is_left_behind(xmile, tmp_path):
    variables = """<aux name="price"><eqn>3</eqn></aux><stock name="fish"><eqn>9</eqn><outflow>catch</outflow></stock>
    <flow name="catch"><eqn>price</eqn></flow><group name="Sea"><entity name="fish"/><entity name="catch"/></group>"""
    slider = '<isee:controls><isee:control priority="interactive" name="price" value="2"/></isee:controls>'
    with pytest.warns(sd.ModelWarning, match="the diagram.*the equations of 'price'"):
        twin = through_python(sd.load(xmile(variables, after=slider)), tmp_path / "model.py")
    text = (tmp_path / "model.py").read_text(encoding="utf-8")
    assert text.index('with model.sector("Sea"):') < text.index('"fish"') < text.index('\nmodel.converter("price", 2)')
    assert sd.run(twin)["fish"].tolist() == [9, 7, 5, 3, 1]


@pytest.mark.filterwarnings("ignore::sd_models.ModelWarning")
@pytest.mark.parametrize("order", ["abc", "acb", "bac", "bca", "cab", "cba"])
def test_sectors_do_not_reorder_the_flows_of_stocks_that_wait_on_each_other(xmile, tmp_path, order):
    rates = {"a": "5</eqn><non_negative/>", "b": "1</eqn><non_negative/>", "c": "5</eqn>"}
    variables = """<stock name="p"><eqn>1</eqn><inflow>c</inflow><outflow>a</outflow><outflow>b</outflow><non_negative/>
    </stock><stock name="q"><eqn>0</eqn><inflow>a</inflow><inflow>b</inflow><outflow>c</outflow><non_negative/></stock>
    <group name="First"><entity name="p"/><entity name="q"/><entity name="c"/></group>"""
    model = sd.load(
        xmile(variables + "".join(f'<flow name="{name}"><eqn>{rates[name]}</flow>' for name in order), dt=0.5)
    )
    results = sd.run(model)
    assert sd.run(through_python(model, tmp_path / "model.py"))[results.columns].equals(results)


def test_a_vensim_file_is_grouped_by_view(sketched, tmp_path):
    model = sd.load(sketched)
    with pytest.warns(sd.ModelWarning, match="leaves behind the diagram"):
        sd.save(model, tmp_path / "model.py")
    headings = re.findall(r'with model.sector\("(.*)"\):', (tmp_path / "model.py").read_text(encoding="utf-8"))
    assert headings[:2] == list(sd.diagram(model).pages[:2])


def test_an_unfinished_model_is_refused_by_name(xmile, tmp_path):
    with pytest.raises(sd.ModelError, match=r"'price'.*no equation"):
        sd.save(sd.load(xmile('<aux name="price"/>')), tmp_path / "model.py")
    assert not (tmp_path / "model.py").exists()


def test_loading_never_runs_python(tmp_path):
    (tmp_path / "model.py").write_text("raise SystemExit", encoding="utf-8")
    with pytest.raises(sd.ModelError, match="never run"):
        sd.load(tmp_path / "model.py")
