import runpy
import sys
from pathlib import Path

import pytest

import sd_models as sd

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"


def test_every_public_name_and_command_has_a_case_in_the_ranking(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    without_a_case = runpy.run_path(str(BENCHMARKS / "ranking_cases.py"))["without_a_case"]
    assert without_a_case() == set()
    monkeypatch.setattr(sd, "__all__", [*sd.__all__, "forecast"])
    assert without_a_case() == {"forecast"}


@pytest.mark.parametrize(
    ("times", "shown", "is_met"),
    [
        ({"40": 0.01, "400": 0.1, "4000": 1.1}, "11.0×", True),
        ({"400": 0.1, "4000": 1.3}, "13.0×", False),
        ({"40": 0.1, "400": 1, "4000": "over"}, "10.0×", True),
        ({"40": 0.05, "400": 1, "4000": "refused"}, "20.0×", False),
        ({"40": 0.1, "400": 0.2, "4000": "over"}, "over 15.0×", False),
        ({"40": 1, "400": "over", "4000": "over"}, "over 3.0×", False),
        ({"40": "refused", "400": "refused", "4000": "refused"}, "unknown", False),
    ],
)
@pytest.mark.skipif(sys.platform == "win32", reason="the ranking needs POSIX")
def test_growth_is_met_only_if_it_is_known(monkeypatch, times, shown, is_met):
    monkeypatch.syspath_prepend(BENCHMARKS)
    ranking = runpy.run_path(str(BENCHMARKS / "ranking.py"))
    timing = ranking["Timing"]
    own = {model: timing(3, end) if isinstance(end, str) else timing(end, "done") for model, end in times.items()}
    (growth,) = ranking["growths"](own).values()
    assert (str(growth), growth.is_met) == (shown, is_met)
