"""The constants of a model, each with the range of its slider."""

from __future__ import annotations

import math
from collections.abc import Container, Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from builder.definitions import model_definitions
from builder.dimensions import all_positions, element_count
from builder.equations import tree
from builder.names import element_label, key
from builder.scopes import Scope
from builder.targets import Target
from builder.variables import Definition, Flow, Positions, Stock
from runners.simulation import Simulation, clock_of
from sd_models.interface import Control

# A larger array gets one slider if its elements are all alike, and else sliders for this many.
MOST_ELEMENTS = 1_000
_LARGEST = 1e300


class Slider(NamedTuple):
    """`name` is that of the variable or the element; `initial` marks a stock's initial value."""

    name: str
    variable: str
    value: float
    low: float
    high: float
    step: float
    units: str
    initial: bool


class _Constant(NamedTuple):
    name: str
    target: Target
    positions: Positions
    number: float | None


def find_sliders(root: Scope, controls: Iterable[Control], structural: Container[str]) -> dict[str, Slider]:
    """Those of the file's own interface come first, then those with a range; initial values come last."""
    own: dict[tuple[int, Positions], Control] = {}
    for control in controls:
        for positions in [()] if control.target.subscripts is None else control.target.positions:
            own.setdefault((id(control.target.variable), positions), control)
    constants = [constant for target in _settable(root) for constant in _constants(target)]
    worked_out = _work_out(root, [constant for constant in constants if constant.number is None])
    ranked = []
    for name, target, positions, number in constants:
        variable, value = target.variable, worked_out[name] if number is None else number
        if abs(value) < _LARGEST:
            found = own.get((id(variable), positions)) or own.get((id(variable), ()))
            (low, high, step), initial = _span(value, variable.range, found), isinstance(variable, Stock)
            if target.label in structural and value.is_integer() and step < 1:
                # Such as the order of a delay, which must be whole.
                low, step = math.ceil(low), 1
            slider = Slider(name, target.label, value, low, high, step, variable.units, initial)
            ranked.append(((found is None, initial, variable.range is None), slider))
    return {slider.name: slider for _, slider in sorted(ranked, key=lambda pair: pair[0])}


def _settable(root: Scope) -> Iterator[Target]:
    """Without the variables whose own equation a run does not use."""
    feeds = root.connections([])
    for scope in root.all_scopes():
        stocks = (stock for stock in scope.model if isinstance(stock, Stock) and stock.discrete)
        carried = {key(flow) for stock in stocks for flow in stock.outflows}
        for name, variable in scope.model.variables.items():
            is_carried = isinstance(variable, Flow) and name in carried and not variable.leak
            has_two_equations = variable.initial_equation is not None and not isinstance(variable, Stock)
            if not (is_carried or has_two_equations or (scope, name) in feeds):
                yield Target(scope, variable)


def _constants(target: Target) -> Iterator[_Constant]:
    dimensions, label = target.dimensions, target.label
    definitions = model_definitions(target.variable, dimensions)
    is_whole = element_count(dimensions) > MOST_ELEMENTS and not definitions.elements
    for positions in [()] if is_whole else islice(all_positions(dimensions), MOST_ELEMENTS):
        definition = definitions.at(positions)
        number = definition.equation.number
        # What a run reports for a flow may be cut, so it cannot tell us the value of a flow's arithmetic.
        if _is_constant(definition) and (number is not None or not (is_whole or isinstance(target.variable, Flow))):
            elements = tuple(dimension.elements[at] for dimension, at in zip(dimensions, positions))
            yield _Constant(element_label(label, elements), target, positions, number)


def _is_constant(definition: Definition) -> bool:
    """A number, or arithmetic on numbers, such as 1/7."""
    parts = tree.walk(definition.equation.tree)
    return definition.curve is None and all(
        isinstance(part, tree.Number | tree.Unary | tree.Binary | tree.Chain) for part in parts
    )


def _work_out(root: Scope, constants: list[_Constant]) -> dict[str, float]:
    if not constants:
        return {}
    start = clock_of(root.model).start
    simulation = Simulation(root.model, variables=[constant.name for constant in constants], times=[start])
    return dict(zip(simulation.columns, simulation.run()[0, 0].tolist()))


def _span(value: float, declared: tuple[float, float] | None, control: Control | None) -> tuple[float, float, float]:
    """Each end is the interface's, else the variable's own, else a guess: from 0 to about twice the value."""
    reach = _round_up(2 * abs(value)) if abs(value) > 1 / _LARGEST else 1.0
    guess = (-reach, 0.0) if value < 0 else (0.0, reach)
    offers = [*([(control.low, control.high)] if control else []), *([declared] if declared else []), guess]
    low, high = (next(end for end in ends if end is not None and abs(end) <= 4 * _LARGEST) for ends in zip(*offers))
    if not high - low > 1 / _LARGEST:
        low, high = guess
    if control and control.step and 0 < control.step <= high - low:
        return low, high, control.step
    return low, high, float(f"1e{math.floor(math.log10((high - low) / 50))}")


def _round_up(size: float) -> float:
    power = math.floor(math.log10(size))
    return next(nice for lead in (1, 1.5, 2, 3, 4, 5, 6, 8, 10, 15) if (nice := float(f"{lead}e{power}")) >= size)
