import math
import random
import re
from pathlib import Path

import openpyxl
import pytest

import sd_models as sd
from builder.vensim.parse import constants
from builder.vensim.translate import functions, special

TEACUP = """{UTF-8}
Température= INTEG (
\t-loss,
\t\t180)
\t~\tDegrees [0,212,1]
\t~\tHow hot the \\
\t\ttea is.
\t|

loss=(Température - 70) / 10
\t~\tDegrees/Minute [0,?]
\t~\t\t~\t:SUPPLEMENTARY
\t|

********************************************************
\t.Control
********************************************************~
\t\tA 5" group
\t|

FINAL TIME  = 2 ~ Minute ~|
INITIAL TIME  = 0 ~ Minute ~|
TIME STEP  = 1 ~ Minute [0,?] ~|

\\\\\\---/// Sketch information
///---\\\\\\
:L<%^E!@
22:Degrees,Degree
15:0,0,0,0,0,0
"""


@pytest.mark.parametrize(
    ("encoding", "line_end"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r")]
)
def test_a_file_as_vensim_writes_it(tmp_path, encoding, line_end):
    path = tmp_path / "tea.MDL"
    path.write_bytes(TEACUP.replace("\n", line_end).encode(encoding))
    model = sd.load(path)
    tea = model["Température"]
    assert (tea.units, tea.doc, tea.range, tea.outflows) == ("Degrees", "How hot the tea is.", (0, 212), ("loss",))
    assert (model["loss"].kind, model["loss"].range, model["loss"].place.line) == ("flow", (0, math.inf), 10)
    assert (model.time_units, model.unit_definitions[0].aliases) == ("Minute", ("Degree",))
    assert list(sd.run(model)["Température"]) == pytest.approx([180, 169, 159.1])
    assert list(tmp_path.iterdir()) == [path]


def test_the_command_line_converts(cli, mdl, tmp_path):
    assert cli("convert", str(mdl("s = INTEG(2, 1)")), str(tmp_path / "out.stmx")).status == 0
    assert sd.run(sd.load(tmp_path / "out.stmx"))["s"].iloc[-1] == 9


def test_a_flow_has_one_source_and_one_sink(mdl):
    stocks = ("a = INTEG(-move, 9) ~ kg ~|", "b = INTEG(move - (leak + b / 2), 0) ~ kg ~|", "c = INTEG(move + a, 0)")
    model = sd.load(mdl(*stocks, "move = 2", "leak = 1", "TIME STEP = 1 ~ day ~|"))
    assert (model["a"].outflows, model["b"].inflows, model["b"].outflows) == (
        ("move",),
        ("move", "b net flow"),
        ("leak",),
    )
    assert (model["b net flow"].units, model["c net flow"].equation) == ("kg/day", "move + a")
    assert list(sd.run(model).loc[2, ["a", "b", "c"]]) == [5, 1.5, 20]


def test_run_specs_may_be_equations_of_constants(mdl):
    model = sd.load(mdl("span = 2", "x = FINAL TIME", "INITIAL TIME = 10", "FINAL TIME = INITIAL TIME + span"))
    assert sd.run(model, {"span": 3})["x"].to_dict() == dict.fromkeys([10, 11, 12, 13], 13)


def test_a_name_that_is_ours_is_changed(mdl):
    with pytest.warns(UserWarning, match="'dt variable'"):
        model = sd.load(mdl("dt = 5", "pi = 3", "x = dt + pi + TIME STEP"))
    assert sd.run(model)["x"].iloc[0] == 9


def test_data_from_a_dataset_takes_an_override(mdl):
    with pytest.warns(UserWarning, match="'sales'.*override"):
        model = sd.load(mdl("sales", "x = 2 * sales"))
    with pytest.raises(sd.ModelError, match="sales"):
        sd.run(model)
    assert sd.run(model, {"sales": 4})["x"].iloc[0] == 8


@pytest.mark.parametrize(
    "template", ["table([{}],(0,1),(1,2))", "table = WITH LOOKUP(1, ([{}],(0,1),(1,2)))"], ids=["lookup", "inline"]
)
def test_the_scale_of_a_lookup_is_never_run_as_python(mdl, capsys, template):
    sd.load(mdl(template.format("print(12345)")))
    assert "12345" not in capsys.readouterr().out


@pytest.mark.parametrize(
    ("equation", "cause"),
    [
        ("x = 1 +* 2", "cannot be read from '[*] 2"),
        ("x = (1", "ends too soon"),
        ("x = alpah", "unknown name 'alpah'; did you mean 'alpha'"),
        ("x = QUEUE FIFO(1, 2, 3, 4, 5)", "QUEUE FIFO is not supported"),
        ("x = A FUNCTION OF(alpha)", "unfinished"),
        ("x = SMOOTH(1)", "SMOOTH takes 2 argument"),
        ("x = v[d]", "'d' is not, and is not mapped to, a range on the left"),
        ("x = v", "takes 1 subscript"),
        ("x = v[z]", "unknown subscript 'z'"),
        ("x = SUM(v[p])", "marked with !"),
        ("x[d] = 1, 2, 3", "3 numbers for 2"),
        ("x = CUMULATE(alpha)", "data equation"),
        ("x((0,1),(2))", "list of points"),
        ("x: (a1-a999999999)", "over 200,000"),
        ("x[" + ",".join("d" * 30) + "]((0,1),(1,2))", "over 10,000,000 elements"),
        ("x: x, y", "contains itself"),
        ("x: x1, x2, x3 -> d", "do not pair up"),
        ("x = GET XLS CONSTANTS('absent.xlsx', 'a', 'A1')", "absent.xlsx"),
        ("x = " + "(" * 3000 + "1" + ")" * 3000, "too deep"),
    ],
    ids=lambda value: value[:30],
)
def test_a_refusal_names_the_line_the_variable_and_the_cause(mdl, equation, cause):
    path = mdl("alpha = 1", "d: p, q", "v[d] = 1", equation)
    with pytest.raises(sd.ModelError, match=cause) as raised:
        sd.run(sd.load(path))
    assert [(own.file, own.line, own.variable) for own in raised.value.faults] == [(str(path), 4, "x")]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("x = 1 ~~|", "does not define INITIAL TIME"),
        ("x = 1 ~~|\ny = 2 ~", "line 2: this is not a whole Vensim entry"),
        ("x = 1 ~~\ny = 2 ~~|", "line 1: this is not a whole Vensim entry"),
        ("INITIAL TIME=0~~|FINAL TIME=9~~|TIME STEP=Time+1~~|x=1~~|", "'TIME STEP'.*changes during the run"),
        ("INITIAL TIME=0~~|FINAL TIME=1~~|TIME STEP=0~~|x=1~~|", "'TIME STEP'.*above 0"),
        ("INITIAL TIME=0~~|FINAL TIME=1~~|TIME STEP=1~~|x=1~~|X=2~~|", "two equations"),
        ("INITIAL TIME=0~~|FINAL TIME=1~~|TIME STEP=1~~|", "no variables"),
    ],
)
def test_a_broken_file_is_refused(tmp_path, text, cause):
    (tmp_path / "model.mdl").write_text(text)
    with pytest.raises(sd.ModelError, match=cause):
        sd.run(sd.load(tmp_path / "model.mdl"))


@pytest.fixture
def workbook(tmp_path):
    book = openpyxl.Workbook()
    sheet = book.create_sheet("My data")
    for row in ([], [None, 0, 2, 3, "notes", 9], ["p", 10, 30, 70, None, 9], ["q", 1, None, 4]):
        sheet.append(row)
    sheet.defined_names["firsts"] = openpyxl.workbook.defined_name.DefinedName(
        "firsts", attr_text="'My data'!$B$3:$B$4"
    )
    book.save(tmp_path / "input.xlsx")
    return tmp_path / "input.xlsx"


@pytest.mark.parametrize(
    ("keyword", "expected"),
    [
        ("", [10, 20, 30, 70, 70]),
        (":HOLD BACKWARD:", [10, 10, 30, 70, 70]),
        (":LOOK FORWARD:", [10, 30, 30, 70, 70]),
        (":RAW:", [10, -(2.0**110), 30, 70, -(2.0**110)]),
    ],
)
def test_data_is_read_between_its_points_as_declared(results, workbook, keyword, expected):
    assert list(results(f"x {keyword} := GET DIRECT DATA('input.xlsx', 'my data', '2', 'B3')")["x"]) == expected


def test_get_xls_reads_past_a_time_that_is_no_number(mdl, workbook):
    model = sd.load(mdl("x := GET XLS DATA('input.xlsx', 'My data', '2', 'B3')"))
    assert model["x"].curve.x == (0, 2, 3, 9)


def test_the_saved_model_needs_no_spreadsheet(mdl, workbook, tmp_path):
    path = mdl(
        "d: GET DIRECT SUBSCRIPT('?in', 'My data', 'A3', 'A', 'site ')",
        "book :IS: 'C:\\new\\input.xlsx'",
        "k[d] = GET DIRECT CONSTANTS(book, 'My data', 'firsts*')",
        "table[d](GET DIRECT LOOKUPS('input.xlsx', 'My data', '2', 'B3'))",
        "series[d] := GET DIRECT DATA('input.xlsx', 'My data', '2', 'B3')",
        "scaled[d] := k[d] * series[d]",
        "x[d] = scaled[d] + table[d](2)",
        settings="30:?in=input.xlsx",
    )
    sd.save(sd.load(path), tmp_path / "alone.stmx")
    workbook.unlink()
    assert list(sd.run(sd.load(tmp_path / "alone.stmx")).loc[1, ["x[site p]", "x[site q]"]]) == [230, 5]


def test_a_blank_constant_is_refused(mdl, workbook):
    with pytest.raises(sd.ModelError, match=r"input.xlsx, sheet My data: 1 of the 1 cells at 'C4'"):
        sd.run(sd.load(mdl("k = GET XLS CONSTANTS('input.xlsx', 'My data', 'C4')")))


def test_a_gap_among_constants_is_zero_and_is_flagged(results, workbook):
    with pytest.warns(UserWarning, match="1 of the 2 cells at 'B4'"):
        assert list(results("d: p, q", "k[d] = GET XLS CONSTANTS('input.xlsx', 'My data', 'B4')").iloc[0]) == [1, 0]


def test_a_file_outside_the_folder_is_read_only_when_asked(mdl, tmp_path):
    (tmp_path / "k.csv").write_text("name;value\nk;7\n")
    (tmp_path / "inner").mkdir()
    path = mdl("k = GET DIRECT CONSTANTS('../k.csv', ';', 'B2')").rename(tmp_path / "inner" / "model.mdl")
    with pytest.raises(sd.ModelError, match="outside_links"):
        sd.run(sd.load(path))
    assert sd.load(path, outside_links=True)["k"].equation == 7


def test_a_model_with_faults_loads_and_runs_once_they_are_mended(mdl):
    with pytest.warns(UserWarning, match=r"(?s)cannot run.*'births'.*'deaths'"):
        model = sd.load(mdl("births = A FUNCTION OF(herd)", "deaths = 1 +", "herd = INTEG(births - deaths, 10)"))
    with pytest.raises(sd.ModelError) as raised:
        sd.run(model)
    assert [(fault.line, fault.variable) for fault in raised.value.faults] == [(1, "births"), (2, "deaths")]
    model["deaths"].equation = 1
    assert sd.run(model, {"births": 3})["herd"].iloc[-1] == 18


def test_the_equation_after_a_placeholder_is_the_one_that_runs(results):
    assert results("x = A FUNCTION OF( )", "x = 3")["x"].iloc[0] == 3


def test_a_binary_model_is_refused_with_advice(tmp_path):
    (tmp_path / "model.vpm").write_bytes(bytes(9))
    with pytest.raises(sd.ModelError, match=r"save it as \.mdl"):
        sd.load(tmp_path / "model.vpm")


def test_changes_named_in_the_settings_are_flagged(mdl):
    with pytest.warns(UserWarning, match=r"'policy\.cin'"):
        sd.load(mdl("x = 1", settings="10:policy.cin"))


SAMPLE = (
    ":MACRO: TWICE(a : b)", "TWICE = 2 * a", "b = a", ":END OF MACRO:", "d: (e1-e3) -> (c: c1, c2, c3)", "c: c1,c2,c3",
    "k<->d", "v[d] :EXCEPT: [e1] = 1, 2, 3", "v[e1] = -2 ^ -w", "t([(0,0)-(1,1)],(0,1),(1,2))", "r[d] :RAW:",
    'w = WITH LOOKUP(Time, ((0,1),(1,2))) + "a b"', '"a b" = IF THEN ELSE(:NOT: Time :AND: 1, SUM(v[d!] * 0), :NA:)',
    "u = TWICE(t(Time) : other)", "m[d,k] = INVERT MATRIX(n[d,k], 3)", "n[d,k] = d=k", "q := X IF MISSING(r[e1], 0)",
    "s[d] = INTEG(GET DATA MAX(q, 0, 1), VECTOR LOOKUP(v[e1], 1, 0, 1, 0))", "z = SHIFT IF TRUE(s[e1], 1, 3, 0, 0)",
)  # fmt: skip


@pytest.mark.filterwarnings("ignore")
def test_a_damaged_file_gives_a_model_error_or_a_model(mdl):
    path = mdl(*SAMPLE)
    tokens = re.findall(r":[A-Z ]+:|\w+|\s+|.", path.read_text())
    chance, loaded = random.Random(1), 0
    for _ in range(400):
        damaged = list(tokens)
        for _ in range(chance.randint(1, 3)):
            at = chance.randrange(len(damaged))
            damaged[at : at + chance.randint(0, 3)] = chance.choices(tokens, k=chance.randint(0, 2))
        path.write_text("".join(damaged))
        try:
            loaded += bool(sd.load(path).variables)
        except sd.ModelError as error:
            assert error.faults[0].file == str(path)
    assert 100 < loaded < 400


def test_pysd_gives_a_second_opinion_on_each_equation(mdl, capsys):
    path = mdl("x = -2^2 + WITH LOOKUP(1, ([print(12345)],(0,1),(1,2)))", "y = 1 < 2 :OR: x")
    assert sd.load(path, via="pysd") == sd.load(path)
    assert "12345" not in capsys.readouterr().out
    with pytest.raises(sd.ModelError, match="'y': PySD"):
        sd.run(sd.load(mdl("y = DELAYP(1, 2 : z)"), via="pysd"))


@pytest.mark.parametrize(("saveper", "interval"), [("TIME STEP", None), ("2 * TIME STEP", 2)])
def test_saveper_is_kept_but_every_step_is_a_row(mdl, saveper, interval):
    model = sd.load(mdl("x = 1", f"SAVEPER = {saveper}"))
    assert (model.save_interval, len(sd.run(model))) == (interval, 5)


def test_the_manual_lists_each_function_on_the_right_side():
    page = (Path(__file__).parents[3] / "docs" / "vensim.md").read_text(encoding="utf-8")
    parts = re.search(r"(?s)## Translated\n(.*)## Refused\n(.*?)\n## ", page).groups()
    translated, refused = ({name.lower() for name in re.findall(r"`([A-Z][A-Z0-9 ]*)`", part)} for part in parts)
    known = {*functions.FUNCTIONS, *special.SPECIAL_FUNCTIONS}
    known |= {*constants.GET_CONSTANTS, *constants.GET_DATA, *constants.GET_LOOKUPS}
    assert (known - translated, known & refused) == (set(), set())
