"""One run of a model."""

from __future__ import annotations

import threading
from collections.abc import Hashable
from contextlib import suppress
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np
from cachetools import LRUCache

from builder.errors import warn
from builder.model.data import ModelData
from builder.public_model import Model
from runners.compiler.clock import Times
from runners.measured_model import Outputs
from runners.overrides import OverridesLike
from runners.results.labels import InputFiles, Labels, unit_attrs
from runners.runtime.prepared import PreparedFunction
from runners.runtime.stored_run import Results, StoredRun
from runners.settings import RunSettings
from runners.simulation import Simulation, StructuralInput

if TYPE_CHECKING:
    import pandas as pd

_PLAIN = (str, float, int, type(None), type)


def run(
    model: Model,
    overrides: OverridesLike | None = None,
    *,
    engine: str = "native",
    variables: Outputs | None = None,
    times: Times = None,
    start: float | None = None,
    stop: float | None = None,
    dt: float | None = None,
    method: str | None = None,
    seed: int | None = None,
    flows: str | None = None,
) -> pd.DataFrame:
    """Run a model once. The model itself is never changed.

    Args:
        model: The model to run.
        overrides: New values by name, for this run alone. Each is a number, an equation, a pandas Series over time or
            an array's values. On a stock, a Series sets its level all through the run, and anything else its initial
            value. A Vensim .cin file serves too.
        engine: "native" (machine code, unless Python would end sooner), "python" (the reference) or "pysd".
        variables: The variables to keep; by default, all. An equation, such as "RUNMAX(fox)", gives a column too.
        times: The times to keep, as a list or "final". By default, every DT.
        start: The start time, in place of the model's own.
        stop: The stop time, in place of the model's own.
        dt: The time step, in place of the model's own.
        method: "euler", "rk2" (Heun's), "rk4" or "midpoint", in place of the model's own; or "adaptive" or "stiff",
            which choose their own steps to control the error.
        seed: The seed of the random builtins, in place of the model's own.
        flows: Except under Euler's method, "rate" reports each flow at the row's time, and "mean" over the DT that
            ended then.

    Returns:
        A table with a row for each time and a column for each variable or array element.

    Examples:
        >>> result = sd.run(sd.load("examples/foxes.stmx"), {"omega": 0}, times=[0, 50])
        >>> result["fox"].round(6).tolist()
        [15.0, 30.0]
    """
    settings = RunSettings(start, stop, dt, method, seed, flows)
    return as_frame(results_of(model, overrides, settings, engine, variables, times), model)


def results_of(
    model: Model,
    overrides: OverridesLike | None,
    settings: RunSettings,
    engine: str,
    variables: Outputs | None,
    times: Times,
) -> Results:
    """From the function of an earlier call, from a stored run, or from a compile. A first call needs no pandas."""
    key = _key_of_rerun(model, overrides, (settings, engine, variables, times))
    numbers = cast(dict, overrides) if key and overrides else {}
    with _LOCK:
        rerun, is_new = _RERUNS.get(key), key not in _RERUNS
    if rerun and (results := rerun.results(numbers)):
        return results
    stored = StoredRun.of(model, key) if key and is_new and engine == "native" else None
    if stored and (results := stored.run(list(numbers.values()))):
        with _LOCK:
            # Only a compiled model can earn better code, so that serves any further call.
            _RERUNS[key] = None
        for warning in results.warnings:
            warn(warning)
        return results
    simulation = Simulation(
        model, overrides, settings, engine=engine, variables=variables, times=times, as_reported=True
    )
    is_worth_storing = stored and stored.is_worth_it()
    results = _results(simulation, may_use_python=not is_worth_storing)
    with suppress(StructuralInput), _LOCK:
        if key and not rerun and (function := simulation.prepare(numbers)).is_short(1):
            _RERUNS[key] = _Rerun(function, *results[1:])
    if stored and is_worth_storing:
        with suppress(StructuralInput):
            stored.keep(simulation.prepare(numbers), results)
    return results


class _Rerun(NamedTuple):
    """What serves a later call that differs only in the numbers of its overrides."""

    function: PreparedFunction
    times: np.ndarray
    columns: list[str]
    stocks: list[str]
    warnings: list[str]

    def results(self, numbers: dict[str, float]) -> Results | None:
        """None if there is a NaN, which only a Simulation can explain."""
        values = self.function.run([list(numbers.values())], 0)
        if not np.isfinite(values).all():
            return None
        for warning in self.warnings:
            warn(warning)
        return Results(values[0], self.times, self.columns, self.stocks, self.warnings)


_RERUNS: LRUCache[Hashable, _Rerun | None] = LRUCache(8)
_LOCK = threading.Lock()


def _key_of_rerun(model: Model, overrides: object, choices: tuple[object, ...]) -> Hashable | None:
    """None unless the overrides are plain numbers by name, and the choices are plain enough to compare."""
    numbers = {} if overrides is None else overrides
    if not isinstance(model, Model) or type(numbers) is not dict:
        return None
    if not all(isinstance(value, float) or (type(value) is int and abs(value) < 2**53) for value in numbers.values()):
        return None
    items = [model.seed, *numbers]
    for choice in choices:
        items += [type(choice), len(choice), *choice] if isinstance(choice, list | tuple) else [choice]
    if not all(isinstance(item, _PLAIN) for item in items):
        return None
    # The types tell True from 1, and 1 from 1.0, which not every argument takes alike.
    return model.fingerprint(), model.path, len(numbers), tuple(items), tuple(map(type, items))


def run_as_frame(simulation: Simulation) -> pd.DataFrame:
    return as_frame(_results(simulation), simulation.targets.root.model)


def as_frame(results: Results, model: ModelData) -> pd.DataFrame:
    import pandas as pd

    headings = _headings(tuple(results.columns)).copy(deep=True)
    frame = pd.DataFrame(results.values, pd.Index(results.times, name="time", copy=True), headings, copy=False)
    frame.attrs = {"stocks": Labels(results.stocks), **unit_attrs(model), **InputFiles.attrs(model)}
    return frame


@lru_cache(maxsize=4)
def _headings(columns: tuple[str, ...]) -> pd.Index:
    """An Index of text is slow to make, and most edits leave it as it was."""
    import pandas as pd

    return pd.Index(list(columns))


def run_once(simulation: Simulation) -> np.ndarray:
    """The values by time and column."""
    return _results(simulation).values


def _results(simulation: Simulation, *, may_use_python: bool = False) -> Results:
    """Warns if the run gives NaN or infinity. Whoever compares the engines must not let Python stand in."""
    function = simulation.prepare()
    values = (function.for_one_run() if may_use_python else function).run()[0]
    if message := simulation.first_non_finite(values):
        warn(message)
    return Results(values, simulation.times, simulation.columns, simulation.stocks, simulation.warnings)
