"""A large model's run is kept on disk for a later process, and serves only the request that it was made for."""

import os
import re
import subprocess
import sys
import warnings
from importlib import import_module

import numpy as np
import pytest

import sd_models as sd
from runners.runtime import compiled_model, stored_run

LATER = """
import sys
import sd_models as sd
from runners.runtime import compiled_model, stored_run
stored_run._FEWEST_VARIABLES, stored_run._SECONDS_WORTH_KEEPING = 0, 0
table = sd.run(sd.load(sys.argv[1]), {"rate": float(sys.argv[2])})
print(len(compiled_model.COMPILED_MODELS), table["deer"].iloc[-1], table["wave"].iloc[-1])
"""


def park():
    model = sd.Model(stop=8, dt=1)
    model.converter("rate", 0.5), model.converter("lag", 1), model.converter("share", 2)
    model.flow("births", "rate * deer", into=model.stock("deer", 4))
    model.converter("late", "DELAY(TIME, lag, 0)"), model.converter("wave", "SIN(TIME) / share")
    model.converter("noise", "RANDOM(0, 1)")
    return model


@pytest.fixture
def anew(tmp_path, monkeypatch):
    """Runs a model as a new process would. Also tells whether it had to be compiled."""
    monkeypatch.setenv("SD_MODELS_CACHE", str(tmp_path))
    monkeypatch.setattr(stored_run, "_FEWEST_VARIABLES", 0)
    monkeypatch.setattr(stored_run, "_SECONDS_WORTH_KEEPING", 0)

    def run(*arguments, **keywords):
        compiled_model.COMPILED_MODELS.clear()
        import_module("runners.run")._RERUNS.clear()
        return sd.run(*arguments, **keywords), bool(compiled_model.COMPILED_MODELS)

    return run


def test_a_later_process_runs_other_numbers_with_no_compile(tmp_path):
    sd.save(park(), path := tmp_path / "park.stmx")
    environment = os.environ | {"SD_MODELS_CACHE": str(tmp_path / "cache")}
    for rate, compiles in ((0.5, 1), (1.0, 0)):
        printed = subprocess.check_output([sys.executable, "-c", LATER, path, str(rate)], env=environment)
        assert list(map(float, printed.split())) == pytest.approx([compiles, 4 * (1 + rate) ** 8, np.sin(8) / 2])


def test_the_command_line_keeps_a_run_and_uses_it(anew, cli, tmp_path):
    sd.save(park(), path := tmp_path / "park.stmx")
    for rate, is_compiled in ((0.5, True), (1.0, False)):
        compiled_model.COMPILED_MODELS.clear()
        import_module("runners.run")._RERUNS.clear()
        outcome = cli("run", str(path), "--set", f"rate={rate}", "-v", "deer", "--final")
        assert list(map(float, outcome.out.split()[1].split(","))) == [8, 4 * (1 + rate) ** 8]
        assert bool(compiled_model.COMPILED_MODELS) == is_compiled


def test_the_table_is_that_of_a_compile(anew):
    (first, was_compiled), (later, is_compiled) = anew(park(), seed=3), anew(park(), seed=3)
    assert was_compiled and not is_compiled
    assert later.equals(first) and later.attrs == first.attrs and later.index.name == "time"


@pytest.mark.parametrize(
    "change", [{"seed": 4}, {"stop": 5}, {"method": "rk4"}, {"variables": ["wave"]}, {"overrides": {"lag": 2}}]
)
def test_another_request_is_compiled(anew, change):
    anew(park())
    table, is_compiled = anew(park(), **change)
    assert is_compiled and table.equals(sd.run(park(), engine="python", **change))


def test_an_edited_model_and_other_software_are_compiled(anew, monkeypatch):
    anew(model := park())
    model["rate"] = 1
    table, is_compiled = anew(model)
    assert is_compiled and table["deer"].iloc[-1] == 4 * 2**8
    monkeypatch.setattr(stored_run, "_software", lambda: "a later release")
    assert anew(model)[1]


def test_numbers_that_the_entry_cannot_serve_are_left_to_a_compile(anew):
    anew(park(), {"lag": 1, "share": 2})
    assert not anew(park(), {"lag": 1, "share": 3})[1]
    assert anew(park(), {"lag": 6, "share": 2})[0]["late"].tolist() == [0] * 7 + [1, 2]
    with pytest.warns(sd.ModelWarning, match="'wave' becomes NaN"):
        anew(park(), {"lag": 1, "share": 0})
    with pytest.raises(sd.ModelError, match="'late'"), warnings.catch_warnings(action="ignore"):
        anew(park(), {"lag": -1, "share": 2})


def test_a_warning_is_repeated_with_its_present_line(anew, tmp_path):
    model, path = park(), tmp_path / "park.stmx"
    model.converter("slope", "DERIVN(deer, 1)")
    sd.save(model, path)
    found = []
    for text in (path.read_bytes(), path.read_bytes(), path.read_bytes().replace(b"<variables>", b"<variables>\n")):
        path.write_bytes(text)
        with pytest.warns(sd.ModelWarning, match="DERIVN") as caught:
            _, is_compiled = anew(sd.load(path), method="rk4")
        found.append((is_compiled, int(re.findall(r"line (\d+)", str(caught[0].message))[0])))
    line = found[0][1]
    assert found == [(True, line), (False, line), (True, line + 1)]


def test_a_damaged_entry_is_not_used(anew, tmp_path):
    first, _ = anew(park())
    for entry in tmp_path.rglob("*.code"):
        entry.write_bytes(entry.read_bytes()[:-9] + b"damaged!!")
    table, is_compiled = anew(park())
    assert is_compiled and table.equals(first)
