"""The sign of each causal link: from the form of its equation if that settles it, and else along a run."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from builder.equations import tree
from builder.equations.intervals import (
    ANYTHING,
    NOT_NEGATIVE,
    ONE,
    SHARE,
    Bounds,
    Interval,
    IntervalAnalysis,
    either,
    fixed,
    hull,
    through_curve,
    unknown,
)
from builder.errors import ModelError, diverted_warnings
from builder.model.scopes import Scope
from builder.model.structure import has_curve
from builder.model.variables import Definition, Flow, Stock, Variable
from builder.names import key

_MOST_NUMBERS = 20_000_000


class Polarities:
    def __init__(self, scope: Scope) -> None:
        self.scope = scope

    def sign(self, cause: Variable, effect: Variable) -> str:
        """A plus if more of the cause never gives less of the effect, a minus for the reverse, and else a "?"."""
        replaced = effect.sliders or effect.linked or effect.unsupported
        if replaced or isinstance(effect, Stock) or key(effect.name) in self.scope.carriers:
            return "?"
        sign = _sign(_Link(self, cause, effect, self._declared).slope())
        if sign in ("+", "-") or not self._run:
            return sign or "?"

        def recorded_sign(scope: Scope, variable: Variable) -> Interval:
            bounds = self._recorded(scope, variable).over_all_times() * NOT_NEGATIVE
            return ANYTHING if variable is cause and bounds.is_zero else bounds

        sign = _sign(_Link(self, cause, effect, recorded_sign).slope())
        if sign in ("+", "-"):
            return sign
        return _sign(_Link(self, cause, effect, self._recorded, along_run=True).slope()) or "?"

    def _declared(self, scope: Scope, variable: Variable) -> Interval:
        """What is sure without a run. A constant is taken to keep its sign, but not its value."""
        if scope.feed_of(variable) or variable.sliders or variable.linked or has_curve(variable):
            return ANYTHING
        if isinstance(variable, Stock | Flow):
            return NOT_NEGATIVE if isinstance(variable, Flow) and variable.non_negative else ANYTHING
        numbers = [equation.number for equation, _ in _definitions(variable)]
        known = [Interval.of(number) for number in numbers if number]
        return hull(*known) * NOT_NEGATIVE if known and len(known) == len(numbers) else ANYTHING

    def _recorded(self, scope: Scope, variable: Variable) -> Interval:
        return self._run.get(scope.label_of(variable), ANYTHING)

    @cached_property
    def _run(self) -> dict[str, Interval]:
        """The least and the greatest element of each variable at every DT. Empty if the model cannot run."""
        from runners.settings import RunSettings
        from runners.simulation import Simulation

        model, scopes = self.scope.root.model, (self.scope, *self.scope.children.values())
        labels = [own.label_of(variable) for own in scopes for variable in own.model if not variable.standalone]
        try:
            with diverted_warnings():
                simulation = Simulation(model, None, RunSettings(seed=model.seed or 1), variables=labels)
                if len(simulation.times) * len(simulation.columns) > _MOST_NUMBERS:
                    return {}
                values = simulation.prepare().run(np.empty((1, 0)))[0]
        except ModelError:
            return {}
        columns: dict[str, list[int]] = {}
        scalars = set(labels)
        for at, column in enumerate(simulation.columns):
            columns.setdefault(column if column in scalars else column.rpartition("[")[0], []).append(at)
        return {label: Interval.of(values[:, at].min(1), values[:, at].max(1)) for label, at in columns.items()}


@dataclass
class _Link(IntervalAnalysis):
    """How the effect changes with the cause, while each variable stays within the interval that `values` gives."""

    polarities: Polarities
    cause: Variable
    effect: Variable
    values: Callable[[Scope, Variable], Interval]
    along_run: bool = False

    @np.errstate(all="ignore")
    def slope(self) -> Interval:
        parts = []
        for equation, curve in _definitions(self.effect):
            bounds = self.of(equation.tree)
            parts.append(through_curve(curve, bounds) if curve else bounds)
        return either(*parts).slope if parts else ANYTHING

    def of_name(self, name: tree.Name) -> Bounds:
        found = (self.polarities.scope, self.effect) if name.keys == ("self",) else self.polarities.scope.find(name)
        if found is None:
            return fixed(NOT_NEGATIVE if name.keys in (("dt",), ("pi",)) else ANYTHING)
        if found[1] is not self.cause:
            return fixed(self.values(*found))
        # Each mention of an array may or may not be of the element that changes.
        return Bounds(self.values(*found), SHARE if self.cause.dimensions else ONE)

    def of_call(self, call: tree.Call, arguments: list[Bounds]) -> Bounds:
        function, inputs = call.function, arguments
        if function.keys[-1] in self.polarities.scope.macro_keys:
            return unknown(*arguments)
        if function.keys == ("lookup",) and len(arguments) == 2 and isinstance(call.arguments[0], tree.Name):
            function, inputs = call.arguments[0], arguments[1:]
        scope, table = self.polarities.scope.find(function) or (self.polarities.scope, None)
        if table is None or not has_curve(table):
            return super().of_call(call, arguments)
        if table is self.cause:
            return Bounds(ANYTHING, ANYTHING)
        is_fed = scope.feed_of(table)
        if is_fed or table.elements or table.sliders or table.linked or not table.curve or len(inputs) != 1:
            return unknown(*inputs)
        return through_curve(table.curve, inputs[0])


def _definitions(variable: Variable) -> list[Definition]:
    shared = [] if variable.equation.is_missing else [Definition(variable.equation, variable.curve)]
    return list(dict.fromkeys([*shared, *variable.elements.values()]))


def _sign(slope: Interval) -> str:
    """Empty if the slope is zero throughout."""
    rises, falls = np.any(slope.high > 0), np.any(slope.low < 0)
    return "?" if rises and falls else "+" if rises else "-" if falls else ""
