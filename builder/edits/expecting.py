"""`model.expect`, and keeping expectations in step with other edits."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache, partial
from numbers import Real
from typing import Any, NamedTuple

from builder.arguments import as_choice, as_number, as_tolerance
from builder.edits.array_values import by_position, is_array_value
from builder.edits.defining import add_dimensions, dimensions_in
from builder.edits.element_names import typed_equation
from builder.edits.journal import Journal
from builder.edits.labelled_data import covered
from builder.edits.time_series import as_series, curve_over_time, is_over_time
from builder.equations.curves import Curve
from builder.equations.equation import Equation
from builder.equations.tree import is_several
from builder.errors import ModelError, did_you_mean, listed, located
from builder.model.expectations import TOLERANCE, UNTESTABLE, Expectation, Given, Range
from builder.model.headings import PLAIN_LABELS, ROW_NAMES, label_name
from builder.model.scopes import Scope
from builder.model.targets import Target, Targets
from builder.model.variables import Converter, TimeSeries
from builder.names import display, key, printable, split_reference


class Expect(NamedTuple):
    """Adds an expectation. With None for the `condition`, it removes the one of that name."""

    name: str
    condition: Any
    given: Any = None
    times: Any = "final"
    hold: Mapping[Any, Any] | None = None
    tolerance: float = TOLERANCE

    def perform(self, root: Scope, journal: Journal) -> None:
        name = display(printable(self.name)) if isinstance(self.name, str) else ""
        if not name:
            raise ModelError("an expectation needs a name, such as 'no births without adults'")
        present = root.model.expectations
        others = tuple(own for own in present if key(own.name) != key(name))
        with located(variable=name):
            if self.condition is None:
                if others == present:
                    raise ModelError(f"there is no such expectation{did_you_mean(name, (own.name for own in present))}")
                journal.set(root.model, expectations=others)
            elif others != present:
                raise ModelError("there is already an expectation of this name; expect(name, None) removes it")
            else:
                journal.set(root.model, expectations=(*present, self._expectation(name, Targets(root), journal)))

    def _expectation(self, name: str, targets: Targets, journal: Journal) -> Expectation:
        # One that was saved as untestable is kept as it is, even if the variables that it sets are gone.
        is_untestable = isinstance(self.condition, str) and self.condition.startswith(UNTESTABLE)
        require = cache(partial(target_or_stand_in, targets) if is_untestable else targets.require)
        rows = [(label, _by_input(require, row)) for label, row in _rows(targets, self.given)]
        if not isinstance(self.hold, Mapping | None):
            raise ModelError('hold= takes numbers or equations by name, such as {"adults": 0}')
        held = tuple(_held(require(own), value) for own, value in (self.hold or {}).items())
        given = {require(own.text)._replace(subscripts=None).label for _, row in rows for own in row}
        if both := given & {require(own.text)._replace(subscripts=None).label for own, _ in held}:
            raise ModelError(f"{listed(both)} is both given and held; leave it out of one of them")
        stated = Equation(self.condition) if is_untestable else self.condition
        # A selection of elements is a dimension of its own.
        add_dimensions(targets.root, journal, dimensions_in(targets.root, stated))
        condition = typed_equation(targets.root, stated)
        expectation = Expectation(name, condition, as_times(self.times), held=held, tolerance=as_share(self.tolerance))
        return expectation.with_scenarios(rows)


def target_or_stand_in(targets: Targets, name: object) -> Target:
    return targets.find(name) or Target(targets.root, Converter(name=str(name)))


def as_share(tolerance: Any) -> float:
    if as_tolerance(tolerance) >= 1:
        raise ModelError(f"a tolerance of {tolerance} lets anything pass; it is a share, so write 0.05 for 5%")
    return float(tolerance)


def as_times(times: Any) -> str | tuple[float, ...]:
    if times is None or isinstance(times, str):
        return as_choice("times", "all" if times is None else times, ("final", "all"))
    if numbers := {as_number("a time", time) for time in (times if is_several(times) else [times])}:
        return tuple(sorted(numbers))
    raise ModelError('times= takes "final", "all" or at least one time')


def _rows(targets: Targets, given: Any) -> list[tuple[str, Mapping[Any, Any]]]:
    """The name and the values of each scenario."""
    if given is None:
        return [("", {})]
    if hasattr(given, "columns"):
        return _rows_of_table(targets, given)
    if isinstance(given, list | tuple) and all(isinstance(row, Mapping) for row in given):
        return [("", row) for row in given]
    if not hasattr(given, "items"):
        remedy = "for a file, give sd.read_scenarios(path)"
        raise ModelError(f"given= takes values by name, or a table of scenarios, not {type(given).__name__}; {remedy}")
    if len(given) and all(isinstance(row, Mapping) and not _is_array(targets, name) for name, row in given.items()):
        return [(printable(str(name)), row) for name, row in given.items()]
    return [("", given)]


def _is_array(targets: Targets, name: object) -> bool:
    target = targets.find(name)
    return target is not None and bool(target.dimensions)


def _rows_of_table(targets: Targets, table: Any) -> list[tuple[str, Mapping[Any, Any]]]:
    if "fitted with" in map(key, table.attrs):
        raise ModelError("draws from a fit bring settings that cannot be kept; give only the columns, with no attrs")
    if varied := [name for name in table.index.names if name is not None and targets.find(name)]:
        table = table.reset_index(varied)
    labels = [name for name in table if (key(str(name)) in PLAIN_LABELS or label_name(name)) and not targets.find(name)]
    names = next((table[name] for name in labels if key(name) in ROW_NAMES), table.index)
    is_named = names.is_unique and names.dtype.kind not in "iu"
    rows = (row.dropna() for _, row in table.drop(columns=labels).astype(object).iterrows())
    return [(printable(str(name)) if is_named else "", row) for name, row in zip(names, rows)]


def _by_input(require: Callable[[object], Target], row: Mapping[Any, Any]) -> dict[Equation, Given]:
    values: dict[Equation, Given] = {}
    for name, value in row.items():
        if value is None:
            continue
        with located(variable=require(name).label):
            for target, part in _parts(require(name), value):
                if values.setdefault(Equation(target.as_expression()), part) is not part:
                    raise ModelError("it is given twice")
    return values


def _parts(target: Target, value: Any) -> Iterator[tuple[Target, Given]]:
    """The value in a form that can be saved. An array's values are taken apart, element by element."""
    subscripts = target.subscripts or ("*",) * len(target.dimensions)
    free = [axis for axis, dimension in enumerate(target.dimensions) if dimension.find(subscripts[axis]) is None]
    spans, model, series = [target.dimensions[axis] for axis in free], target.scope.root.model, as_series(value)
    if isinstance(value, tuple) and len(value) == 2 and all(isinstance(end, Real) for end in value):
        if len(target.positions) == 2:
            raise ModelError("the pair may be a range or its two elements; write slice(low, high), or a list")
        value = slice(*value)
    if isinstance(value, slice):
        low, high = (as_number("the end of a range", end) for end in (value.start, value.stop))
        if low > high:
            raise ModelError(f"its low end, {low:g}, is above its high end, {high:g}")
        yield target, Range(low, high)
    elif isinstance(value, Curve | TimeSeries):
        yield target, value
    elif series is not None and (not free or is_over_time(series, target.dimensions, len(target.positions))):
        yield target, TimeSeries(curve_over_time(series, model.time_units, target.label, model.stop))
    elif is_array_value(value):
        if not free:
            raise ModelError("it is not an array; give a range as (low, high), or several values with sd.grid")
        spanned = covered(value, spans, model.dimensions)
        axes = [axis for axis, dimension in zip(free, spans) if dimension in spanned]
        for positions, item in by_position(value, spanned).items():
            chosen = {axis: dimension.elements[at] for axis, dimension, at in zip(axes, spanned, positions)}
            elements = tuple(chosen.get(axis, own) for axis, own in enumerate(subscripts))
            yield from _parts(target._replace(subscripts=elements), item)
    else:
        # A scenario file's value that changes at given times knows its own equation.
        value = value.equation(target) if hasattr(value, "later") else value
        equation = typed_equation(target.scope, float(value) if isinstance(value, bool) else value, target.dimensions)
        yield target, equation if equation.number is None else equation.number


def _held(target: Target, value: Any) -> tuple[Equation, Equation]:
    with located(variable=target.label):
        return Equation(target.as_expression()), typed_equation(target.scope, value, target.dimensions)


def changed_expectations(
    scope: Scope, change: Callable[[Target, Equation], Equation], chosen: Iterable[Expectation] | None = None
) -> tuple[Expectation, ...]:
    """The scope's own, or those `chosen`, with each equation changed. `change` is also told whose it would be."""
    targets, nobody = Targets(scope), Target(scope, Converter(name=""))

    @cache
    def owner(name: Equation) -> Target:
        return target_or_stand_in(targets, split_reference(name.text)[0])

    def changed(old: Expectation) -> Expectation:
        def value(name: Equation, given: Given | None) -> Given | None:
            return change(owner(name), given) if isinstance(given, Equation) else given

        return old._replace(
            condition=change(nobody, old.condition),
            inputs=tuple(change(nobody, name) for name in old.inputs),
            scenarios=tuple(row._replace(values=tuple(map(value, old.inputs, row.values))) for row in old.scenarios),
            held=tuple((change(nobody, name), change(owner(name), equation)) for name, equation in old.held),
        )

    return tuple(map(changed, scope.model.expectations if chosen is None else chosen))
