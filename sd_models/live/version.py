"""The model as it was at one save of its file, and its runs."""

from __future__ import annotations

import math
import secrets
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from builder.dimensions import element_count
from builder.errors import ModelError, did_you_mean
from builder.listing import Listing
from builder.model import Model
from builder.scopes import Scope
from builder.targets import Target, Targets
from runners.runtime.cache import LruCache
from runners.simulation import Simulation, StructuralInput, clock_of
from sd_models.diagrams.pages import Pages
from sd_models.interface import Interface
from sd_models.live.sliders import find_sliders

MOST_POINTS = 20_000
_MOST_STEPS = 20_000_000
_MOST_NUMBERS = 20_000_000
# Up to this size a run keeps every variable, so that adding a chart needs no compile.
_SMALL_RESULT = 1_000_000


class Result(NamedTuple):
    """`values` are by time and column. They hold at least those of the columns asked for that the model has."""

    times: np.ndarray
    columns: dict[str, int]
    values: np.ndarray


class Version:
    def __init__(self, model: Model, engine: str = "native") -> None:
        self.model, self.engine, self.token = model, engine, secrets.token_hex(8)
        self.root = Scope.of(model)
        self.targets, self.listing = Targets(self.root), Listing(self.root)
        if engine == "pysd":
            raise ModelError("the engine 'pysd' is too slow for the live page; use 'native' or 'python'")
        plain = Simulation(model, engine=engine, variables=[], times="final")
        self.clock = plain.clock
        self.interface = Interface(self.targets)
        self.sliders = find_sliders(self.root, self.interface.controls(), plain.structural)
        self.warnings: list[str] = []
        self._width = sum(element_count(Target(*own).dimensions) for own in self.root.all_variables())
        self._structural: set[str] = set()
        self._simulations: LruCache[tuple[Simulation, dict[str, int]]] = LruCache(8)
        self._pages: dict[Scope, Pages] = {}

    def checked(self, values: object) -> dict[str, float]:
        """Slider positions from a browser. Anything but a finite number for a constant is refused."""
        if not isinstance(values, dict):
            raise ModelError("values must be numbers by name")
        for name, value in values.items():
            if name not in self.sliders:
                raise ModelError(f"it has no slider{did_you_mean(name, self.sliders)}", variable=name[:200])
            if type(value) not in (int, float) or not abs(value) < 1e308:
                raise ModelError(f"a slider takes a finite number, not {value!r:.40}", variable=name)
        return {name: float(value) for name, value in values.items() if value != self.sliders[name].value}

    def run(self, values: Mapping[str, float], columns: Sequence[str] | None, *, thinned: bool = False) -> Result:
        """None asks for every column. A thinned run keeps no more times than a chart can use."""
        while True:
            fixed = {name: value for name, value in values.items() if name in self._structural}
            inputs = sorted(values.keys() - fixed.keys())
            try:
                simulation, places = self._simulation(fixed, inputs, columns, thinned)
            except StructuralInput as error:
                if self._structural.issuperset(error.names):
                    raise
                self._structural.update(error.names)
            else:
                return Result(simulation.times, places, simulation.run([[values[name] for name in inputs]])[0])

    def _simulation(
        self, fixed: dict[str, float], inputs: list[str], columns: Sequence[str] | None, thinned: bool
    ) -> tuple[Simulation, dict[str, int]]:
        """Constants lie in memory, so only a change of `fixed`, which shape the program, needs a compile."""

        def make() -> tuple[Simulation, dict[str, int]]:
            settings: dict[str, Any] = {"inputs": inputs, "engine": self.engine, "as_reported": True}
            clock = clock_of(self.model, fixed) if fixed else self.clock
            if clock.steps > _MOST_STEPS:
                raise ModelError(f"a run of {clock.steps:,} steps is too long for the live page; use sd-models run")
            steps = np.append(np.arange(0, clock.steps, stride(clock.steps) if thinned else 1), clock.steps)
            is_small = len(steps) * self._width <= _SMALL_RESULT
            variables = None if is_small or columns is None else [name for name in columns if self.find(name)]
            if len(steps) * (self._width if variables is None else len(variables)) > _MOST_NUMBERS:
                raise ModelError("that is too many numbers for the live page; download the scenarios and sweep them")
            simulation = Simulation(self.model, fixed, variables=variables, times=clock.time_at(steps), **settings)
            return simulation, {name: place for place, name in enumerate(simulation.columns)}

        wanted = None if columns is None else tuple(columns)
        return self._simulations.get((frozenset(fixed.items()), tuple(inputs), wanted, thinned), make)

    def pages(self, scope: Scope) -> Pages:
        if scope not in self._pages:
            self._pages[scope] = Pages(scope)
        return self._pages[scope]

    def find(self, name: str) -> Target | None:
        """None unless this version has results of that name."""
        try:
            target = self.targets.find(name)
        except ModelError:
            return None
        return None if target is None or target.variable.standalone else target


def stride(steps: int) -> int:
    """A chart has a point for every so many steps."""
    return max(1, math.ceil(steps / MOST_POINTS))
