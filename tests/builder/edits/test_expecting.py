import runpy

import pandas as pd
import pytest

import sd_models as sd
from runners.checks.expectations import try_expectations


@pytest.fixture
def model():
    model = sd.Model(stop=2)
    model.converter("rate", 1), model.converter("spare", 1)
    model.converter("area", 1, dimensions=model.dimension("Site", ["north", "south"]))
    return model


@pytest.mark.parametrize("heading", ["policy", "Future", "common_draws", "replicate", "notes", "site (label)"])
def test_a_column_that_labels_a_sweep_labels_an_expectation(model, heading):
    table = pd.DataFrame({heading: [1, 0], "rate": [2, 3]})
    assert sd.sweep(model, table, times="final")["rate"].tolist() == [2, 3]
    model.expect("grows", "rate > 1", table)
    [expectation] = model.expectations
    assert list(map(expectation.given, expectation.scenarios)) == [{"rate": 2}, {"rate": 3}]


@pytest.mark.filterwarnings("error")
def test_python_keeps_those_that_cannot_be_tested(model, tmp_path):
    model.expect("gone", "rate > 0", {"spare": sd.Curve([0, 1], [1, 2]), "area[north]": 3}, hold={"rate": 2})
    model.expect("marked", "? {not yet} area[north] >", {"rate": (0, 1)})
    del model["spare"]
    for _ in range(2):
        sd.save(model, tmp_path / "model.py")
        twin = runpy.run_path(str(tmp_path / "model.py"))["model"]
        assert [own[2:] for own in twin.expectations] == [own[2:] for own in model.expectations]
        assert [own.condition.text for own in twin.expectations] == [
            "? {it sets 'spare', which the model lacks} rate > 0",
            "? {not yet} area[north] >",
        ]
        assert [found.ok for found in try_expectations(twin)] == [False, False]
        model = twin
