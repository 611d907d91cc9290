"""Notes on what happens inside equations during a run, which their results do not show.

Each alarm is a probe that is NaN while all is well, and otherwise gives the number that its note quotes.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from builder.edits.expressions.nodes import takes_whole_arrays
from builder.equations import tree
from builder.equations.curves import Curve
from builder.equations.equation import Equation
from builder.equations.tree import Expression
from builder.errors import Fault, diverted_warnings
from builder.model.data_rules import rule_of
from builder.model.definitions import model_definitions
from builder.model.dimensions import all_positions
from builder.model.scopes import Scope
from builder.model.targets import Target
from builder.model.variables import Definition, Positions, Stock
from builder.public_model import Model
from runners.analysis.rewriting import builtin_called, flattened
from runners.checks.probes import add_probe
from runners.compiler.clock import Clock
from runners.overlaps import without_varied
from runners.simulation import Simulation

_QUIET = Equation("NAN")
_ORDERS = {"smth1": 1, "smth3": 3, "delay1": 1, "delay3": 3, "smthn": None, "delayn": None, "trend": 1, "forcst": 1}
# A graphical function is read far outside its points if it is by over this share of their span.
_FAR = 0.5


class _Alarm(NamedTuple):
    """`cause` has places for the `value` and the `time`. `kind` is what alarms of this sort have in common."""

    kind: str
    test: Expression
    value: Expression
    cause: str


class _Watch(NamedTuple):
    """A probe for the `owner`, with the alarm of each element. The key () serves them all."""

    owner: Target
    probe: Target
    alarms: dict[Positions, _Alarm]


def raised_alarms(model: Model, overrides: Any, clock: Clock, times: np.ndarray) -> dict[str, list[Fault]]:
    """The notes of a run that is looked at at those times, by their kind."""
    found: dict[str, list[Fault]] = {}
    with diverted_warnings():
        twin, kept = flattened(model, without_varied(model, overrides, ()))
        owners = [Target(*own) for own in Scope(twin).all_variables()]
        watches = [watch for owner in owners if not owner.feed for watch in _watches(owner, clock)]
        if not watches:
            return found
        run = Simulation(twin, kept, variables=[watch.probe.label for watch in watches], times=times)
        values = run.prepare().run()[0]
    first = 0
    for owner, probe, alarms in watches:
        positions = probe.positions
        own, first = values[:, first : first + len(positions)], first + len(positions)
        if len(raised := np.argwhere(~np.isnan(own))):
            row, column = raised[0]
            alarm = alarms.get(positions[column]) or alarms[()]
            label = owner.element_labels()[column] if probe.dimensions else owner.label
            cause = alarm.cause.replace("{time}", f"{times[row]:.12g}").replace("{value}", f"{own[row, column]:g}")
            found.setdefault(alarm.kind, []).append(Fault(cause, label))
    return found


def _watches(owner: Target, clock: Clock) -> Iterator[_Watch]:
    scope, variable, _ = owner
    if isinstance(variable, Stock):
        if variable.non_negative and not variable.discrete and len(variable.outflows) > 1:
            yield _outflow_order(owner, variable, clock)
        return
    definitions = model_definitions(variable, owner.dimensions)
    places = all_positions(owner.dimensions) if definitions.elements else [()]
    alarms = {at: list(_alarms(scope, definitions.at(at), clock)) for at in places}
    for number in range(max(map(len, alarms.values()))):
        chosen = {at: own[number] for at, own in alarms.items() if number < len(own)}
        yield _watch(owner, chosen, variable.dimensions)


def _watch(owner: Target, alarms: dict[Positions, _Alarm], dimensions: tuple[str, ...]) -> _Watch:
    equations = {at: Equation(tree.if_then_else(own.test, own.value, _QUIET.tree)) for at, own in alarms.items()}
    shared = equations.pop((), _QUIET)
    elements = {at: Definition(equation) for at, equation in equations.items()}
    return _Watch(owner, add_probe(owner.scope, equation=shared, elements=elements, dimensions=dimensions), alarms)


def _alarms(scope: Scope, definition: Definition, clock: Clock) -> Iterator[_Alarm]:
    if definition.equation.is_missing or "self" in tree.mentioned([definition.equation.tree]):
        return
    if definition.curve and rule_of(definition) is None:
        yield from _outside_points("its graphical function", definition.curve, definition.equation.tree)
    for node, is_taken in _calls(scope, definition.equation.tree, tree.number(1)):
        function, arguments = builtin_called(scope, node), node.arguments
        if function in _ORDERS and len(arguments) > (1 if _ORDERS[function] else 2) and not clock.is_adaptive:
            stage = arguments[1] / (_ORDERS[function] or arguments[2])
            cause = (
                f"at time {{time}}, each stage of its {function.upper()} lasts {{value}}, which is less than DT, so it "
                "overshoots its input or is unstable; lower DT, or lengthen its time"
            )
            yield _Alarm("likewise with a stage shorter than DT", stage < clock.dt * (1 - 1e-9), stage, cause)
        elif function in (None, "lookup") and len(arguments) == (2 if function else 1):
            for alarm in _looked_up(scope, arguments[0] if function else node.function, arguments[-1]):
                yield alarm._replace(test=is_taken & alarm.test)


def _looked_up(scope: Scope, named: Expression, x: Expression) -> Iterator[_Alarm]:
    """For an array of curves, only if they all have the same ends."""
    name = named.target if isinstance(named, tree.Subscript) else named
    if isinstance(name, tree.Name) and (found := scope.find(name)):
        curves = [own.curve for own in (found[1].definition(), *found[1].elements.values()) if own.curve]
        if len({(curve.x[0], curve.x[-1], curve.kind) for curve in curves}) == 1:
            yield from _outside_points(f"the graphical function '{found[1].label}'", curves[0], x)


def _calls(scope: Scope, node: Expression, is_taken: Expression) -> Iterator[tuple[tree.Call, Expression]]:
    """The calls that are made for one element, each with the test of whether its branch of an IF is the one taken."""
    if isinstance(node, tree.If):
        for condition, value in zip(node.conditions, node.values):
            yield from _calls(scope, value, is_taken & condition)
            is_taken = is_taken & ~condition
        yield from _calls(scope, node.values[-1], is_taken)
    elif not takes_whole_arrays(node) and builtin_called(scope, node) != "init":
        if isinstance(node, tree.Call) and node.function.keys[-1] not in scope.macro_keys:
            yield node, is_taken
        for child in node.children():
            yield from _calls(scope, child, is_taken)


def _outside_points(what: str, curve: Curve, x: Expression) -> Iterator[_Alarm]:
    low, high = curve.x[0], curve.x[-1]
    if low < high and not isinstance(x, tree.Number):
        rule = "prolongs its last line" if curve.kind == "extrapolate" else "keeps the value at its end"
        cause = f"at time {{time}}, {what} is read at {{value}}, far outside its points from {low:g} to {high:g}"
        is_far = (x < low - _FAR * (high - low)) | (x > high + _FAR * (high - low))
        yield _Alarm(
            "likewise with a graphical function read far outside its points",
            is_far,
            x,
            f"{cause}, and {rule}; add points",
        )


def _outflow_order(owner: Target, stock: Stock, clock: Clock) -> _Watch:
    """The order matters where two outflows ask for something, and get some of it but not all."""
    flows = [Target(*found) for name in stock.outflows if (found := owner.scope.find(owner.scope.flow_name(name)))]
    is_alike = all(flow.variable.dimensions == stock.dimensions for flow in flows)

    def amount(target: Target) -> Expression:
        name = tree.Name(("", *target.scope.path, target.variable.name))
        return tree.call("SUM", name * (name > 0)) if target.dimensions and not is_alike else name * (name > 0)

    asked = []
    for scope, flow, _ in flows:
        fields = {name: getattr(flow, name) for name in ("equation", "curve", "elements", "dimensions")}
        asked.append(amount(add_probe(scope, draws_as=scope.draws_name(flow), **fields)))
    given, wanted = tree.total(list(map(amount, flows))), tree.total(asked)
    is_short = (given > 0) & (given < wanted * (1 - 1e-9)) & (amount(owner) < wanted * clock.dt)
    cause = (
        f"at time {{time}} it cannot meet all of its outflows, so their order decides which gets what: "
        f"{', then '.join(flow.label for flow in flows)}; if that is no real priority, share it out in their equations"
    )
    alarm = _Alarm(
        "likewise short for several outflows", is_short & (tree.total([own > 0 for own in asked]) > 1), given, cause
    )
    return _watch(owner, {(): alarm}, stock.dimensions if is_alike else ())
