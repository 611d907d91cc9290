"""What users give in place of a variable's equation, sorted by whether it needs a new compile."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from builder.edits.array_values import ArrayLike, by_position, is_array_value
from builder.edits.element_names import typed_equation
from builder.edits.joined_flows import refuse_overriding_twin
from builder.edits.labelled_data import covered
from builder.edits.time_series import as_series, curve_over_time, is_over_time
from builder.equations.curves import Curve
from builder.equations.dates import REMEDY, is_date
from builder.equations.equation import Equation, EquationLike
from builder.errors import Fault, ModelError, counted
from builder.model.companions import confinement, holds_at
from builder.model.data_rules import rule_of
from builder.model.definitions import Layer, is_constant, model_definitions
from builder.model.targets import Name, Target, Targets
from builder.model.variables import Definition, Positions, TimeSeries
from builder.names import element_label, key
from builder.vensim.data.changes import ListedNumbers, is_changes_file, read_changes

if TYPE_CHECKING:
    import pandas as pd


class Cell(NamedTuple):
    """One element of one variable."""

    label: str
    positions: Positions


# A number, an equation, a Curve, data over time, or an array's values, by variable or name.
OverridesLike: TypeAlias = "Mapping[Any, EquationLike | ArrayLike | Curve] | pd.Series"
PLACEHOLDER = Definition(Equation("0"))


class ReadOverrides(NamedTuple):
    """Overrides as they were read, which later changes to the user's arrays and Series cannot reach."""

    layers: dict[str, dict[Positions, Definition | TimeSeries]]
    numbers: dict[Cell, float]

    def copy(self) -> ReadOverrides:
        return ReadOverrides({label: dict(layer) for label, layer in self.layers.items()}, dict(self.numbers))


class FromThePresent(dict[str, Any]):
    """The overrides of a policy that was chosen to act on a fitted state, which only the fit's draws can give."""


class Overrides:
    """`layers` change equations, and so the program. `numbers` only change memory.

    `spans` are the first and last times of those given over time.
    """

    def __init__(self, targets: Targets) -> None:
        self.targets = targets
        self.layers: dict[str, dict[Positions, Definition | TimeSeries]] = {}
        self.numbers: dict[Cell, float] = {}
        self.spans: dict[str, tuple[float, float]] = {}

    def add_all(self, given: Any) -> None:
        if given is None:
            return
        if isinstance(given, ReadOverrides):
            self.layers, self.numbers = given.copy()
            return
        if isinstance(given, FromThePresent):
            raise ModelError(
                "this policy acts from a fit's last observation on, but this run would begin at the start, "
                "without the fitted parameters. Use sd.sweep(model, draws, overrides=plan.overrides), or "
                "fit.predict(draws, overrides=plan.overrides); for a run from the start, give dict(plan.overrides)"
            )
        if is_changes_file(given):
            given = read_changes(given, self.targets.root.model)
        if not hasattr(given, "items"):
            raise ModelError(f"overrides must be a dict of values by name, not {type(given).__name__}")
        if hasattr(given, "columns") and key(str(given.index.name)) == "scenario":
            raise ModelError("this is a table of scenarios; run it with sd.sweep, or give one row as a dict")
        if times := [heading for heading in getattr(given, "columns", ()) if key(str(heading)) == "time"]:
            given = given.set_index(times)
        faults: list[Fault] = []
        found: dict[str, tuple[Target, Any]] = {}
        for name, value in given.items():
            try:
                target = self.targets.require(name)
                refuse_overriding_twin(target)
                if found.setdefault(target.label, (target, value))[0] is not target:
                    raise ModelError("it is overridden twice", variable=target.label)
            except ModelError as error:
                faults += error.faults
        # A whole array goes first, so that an override of one of its elements wins.
        for label, (target, value) in sorted(found.items(), key=lambda item: item[1][0].subscripts is not None):
            try:
                self._add(target, value)
            except ModelError as error:
                faults += [Fault(f"in its override: {fault.cause}", label) for fault in error.faults]
        if faults:
            raise ModelError(faults)

    def as_read(self) -> ReadOverrides:
        return ReadOverrides(self.layers, self.numbers).copy()

    def add_inputs(self, names: Iterable[Name]) -> tuple[list[str], list[list[Cell]]]:
        """Makes each a number in memory. Gives their labels, and the cells that each sets."""
        faults: list[Fault] = []
        targets = []
        for name in names:
            try:
                targets.append(self.targets.require(name))
                refuse_overriding_twin(targets[-1])
            except ModelError as error:
                faults += error.faults
        labels = [target.label for target in targets]
        faults += [Fault("it is given twice", label) for label in set(labels) if labels.count(label) > 1]
        if faults:
            raise ModelError(faults)
        return labels, [self._as_inputs(target, _reached(target)) for target in targets]

    def as_layers(self, labels: Iterable[str] | None = None, more: Mapping[Cell, float] = {}) -> dict[str, Layer]:
        """The layers, with the numbers of those variables (default: all), and `more`, written in as equations."""
        chosen = None if labels is None else set(labels)
        layers = {label: dict(layer) for label, layer in self.layers.items()}
        for (label, positions), number in {**self.numbers, **more}.items():
            if chosen is None or label in chosen:
                layers.setdefault(label, {})[positions] = Definition(Equation.of(number))
        return dict(layers)

    def _add(self, target: Target, value: Any) -> None:
        if is_date(value):
            raise ModelError(f"{value!s:.40} is a date or a duration; {REMEDY}")
        if getattr(value, "shape", None) == ():
            value = value.item()
        if isinstance(value, Real):
            self._set_numbers(target, dict.fromkeys(_reached(target), value))
        elif (series := as_series(value)) is not None and _is_over_time(series, target):
            model = self.targets.root.model
            points = curve_over_time(series, model.time_units, target.label, model.stop)
            self.spans[target.label] = points.x[0], points.x[-1]
            self._redefine(target, TimeSeries(points))
        elif isinstance(value, TimeSeries):
            self._redefine(target, value)
        elif isinstance(value, Curve) and rule_of(target.variable.definition(target.positions[0])) is not None:
            self._redefine(target, TimeSeries(value))
        elif isinstance(value, ListedNumbers):
            if len(value) != len(target.positions):
                raise ModelError(f"it lists {len(value)} numbers for {counted(len(target.positions), 'element')}")
            self._set_numbers(target, dict(zip(target.positions, value)))
        elif isinstance(value, Curve):
            for positions in _reached(target):
                self._layer(target)[positions] = Definition(target.variable.definition(positions).equation, value)
        elif is_array_value(value):
            self._add_array(target, value)
        else:
            equation = typed_equation(target.scope, value, target.dimensions)
            if equation.number is None:
                self._redefine(target, Definition(equation))
            else:
                self._add(target, equation.number)

    def _add_array(self, target: Target, value: Any) -> None:
        if not target.variable.dimensions:
            if getattr(target.variable, "discrete", None) is None:
                raise ModelError("it is not an array; for values over time, give a pandas Series indexed by time")
            self._redefine(target, Definition(Equation.of(", ".join(Equation.of(item).text for item in value))))
            return
        dimensions, chosen = target.dimensions, target.positions
        free = [
            axis
            for axis, dimension in enumerate(dimensions)
            if not target.subscripts or dimension.find(target.subscripts[axis]) is None
        ]
        spanned = covered(value, [dimensions[axis] for axis in free], self.targets.root.model.dimensions)
        if len(spanned) < len(free):
            free, chosen = [axis for axis in free if dimensions[axis] in spanned], _reached(target)
        given = by_position(value, spanned)
        values = {at: given[part] for at in chosen if (part := tuple(at[axis] for axis in free)) in given}
        if confinement(target.variable) is not None:
            outside = [values.pop(at) for at in values.keys() - _reached(target)]
            if not all(isinstance(item, Real) and item == 0 for item in outside):
                raise ModelError("it has values for elements in which the flow does not run; make those 0")
        self._set_numbers(target, {at: item for at, item in values.items() if isinstance(item, Real)})
        for at, item in values.items():
            if not isinstance(item, Real):
                elements = tuple(dimension.elements[index] for dimension, index in zip(dimensions, at))
                self._add(target._replace(subscripts=elements), item)

    def _layer(self, target: Target) -> dict[Positions, Definition | TimeSeries]:
        return self.layers.setdefault(target.scope.label_of(target.variable), {})

    def _redefine(self, target: Target, new: Definition | TimeSeries) -> None:
        label = target.scope.label_of(target.variable)
        self._refuse_partial_input(target, target.positions)
        is_whole = target.subscripts is None and confinement(target.variable) is None
        self._layer(target).update(dict.fromkeys([()] if is_whole else _reached(target), new))
        if self.numbers:
            for positions in target.positions:
                self.numbers.pop(Cell(label, positions), None)

    def _set_numbers(self, target: Target, values: Mapping[Positions, Any]) -> None:
        try:
            self.numbers.update(zip(self._as_inputs(target, list(values)), map(float, values.values())))
        except OverflowError:
            raise ModelError("the number is too large") from None

    def _as_inputs(self, target: Target, chosen: list[Positions]) -> list[Cell]:
        """Replaces whichever of those elements are not constants by a number, to be set in memory."""
        variable, label = target.variable, target.scope.label_of(target.variable)
        current = model_definitions(variable, target.dimensions).overlaid(self.layers.get(label, {}))
        self._refuse_partial_input(target, chosen)
        special = self._is_connected(target) or variable.initial_equation or variable.unsupported
        closed = [at for at in chosen if special or not is_constant(current.at(at), target.scope)]
        if closed and len(chosen) == len(target._replace(subscripts=None).positions):
            self.layers[label] = {(): PLACEHOLDER}
        elif closed:
            self._layer(target).update(dict.fromkeys(closed, PLACEHOLDER))
        return [Cell(label, at) for at in chosen]

    def _is_connected(self, target: Target) -> bool:
        is_replaced = () in self.layers.get(target.scope.label_of(target.variable), {})
        return target.feed is not None and not is_replaced

    def _refuse_partial_input(self, target: Target, chosen: list[Positions]) -> None:
        if self._is_connected(target) and len(chosen) < len(target._replace(subscripts=None).positions):
            scope, source = target.scope.feeds[target.scope, key(target.variable.name)]
            feed = element_label(scope.label_of(source), target.subscripts or ())
            raise ModelError(
                f"it is a module's input; override all of it, or its source '{feed}'", variable=target.label
            )


def _reached(target: Target) -> list[Positions]:
    """The elements that one value stands for. A flow that was declared for some elements stays within them."""
    condition, dimensions = confinement(target.variable), target.dimensions
    if condition is None:
        return target.positions
    positions = [at for at in target.positions if holds_at(condition, dimensions, at)]
    if not positions:
        raise ModelError("the flow was declared for other elements, and does not run in these", variable=target.label)
    return positions


def _is_over_time(series: Any, target: Target) -> bool:
    is_single = len(target.positions) == 1 and (target.subscripts or not target.dimensions)
    return bool(is_single) or is_over_time(series, target.dimensions, len(target.positions))
