import pytest

import sd_models as sd
from runners.scenarios.toml_file import read_toml, scenarios_toml


def read(tmp_path, text):
    (tmp_path / "s.toml").write_text(text, encoding="utf-8")
    return read_toml(tmp_path / "s.toml")


def test_only_a_file_with_curves_is_of_version_2(tmp_path):
    scenarios = {"a": {"Herd.effect[North]": sd.Curve([0, 1], [1e-300, -2], "discrete"), "rate": 2.0}}
    assert (
        scenarios_toml(scenarios).startswith("version = 2") and read(tmp_path, scenarios_toml(scenarios)) == scenarios
    )
    assert scenarios_toml({"a": {"rate": 2.0}}).startswith("version = 1")


@pytest.mark.parametrize("heading", ["", "version = 1"])
def test_in_version_1_the_same_text_names_arrays_in_modules(tmp_path, heading):
    text = f"{heading}\n[scenarios.a]\nm = {{ curve = {{ x = [0, 1], y = [2, 3] }} }}"
    assert read(tmp_path, text) == {"a": {"m.curve.x": [0, 1], "m.curve.y": [2, 3]}}


@pytest.mark.parametrize(
    "curve",
    [
        "x = [0]",
        "x = [0], y = ['1']",
        "x = [0], y = [nan]",
        "x = [1, 0], y = [0, 0]",
        "x = [0], y = [0], z = 1",
        "x = [0], y = [0], kind = [1]",
    ],
)
def test_a_bad_curve_is_refused(tmp_path, curve):
    with pytest.raises(sd.ModelError, match="'effect': in scenario 'a'"):
        read(tmp_path, f"version = 2\n[scenarios.a]\neffect = {{ curve = {{ {curve} }} }}")
