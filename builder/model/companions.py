"""The variables that go with flows between elements and with coflows.

They are ordinary variables. A comment in its equation marks each, and so outlasts saving in any format.
"""

from __future__ import annotations

import operator
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from builder.equations import tree
from builder.equations.equation import Equation
from builder.model.data import ModelData
from builder.model.dimensions import Dimension
from builder.model.users import users_of
from builder.model.variables import Flow, Positions, Stock, Variable
from builder.names import key

# A flow that only repeats another, for the elements at which that one arrives.
ARRIVAL = "{where the flow arrives}"
# A flow of the form `IF these elements THEN rate ELSE 0`.
CONFINED = "{only in these elements}"
# A coflow's flows, and the converter that holds its average.
COFLOW = "{coflow}"

_TESTS = {"=": operator.eq, ">=": operator.ge, "<=": operator.le, "AND": operator.and_, "OR": operator.or_}


def marked(expression: tree.Expression, mark: str) -> Equation:
    return Equation(f"{tree.to_text(expression)} {mark}")


def is_arrival(variable: Variable) -> bool:
    return isinstance(variable, Flow) and ARRIVAL in variable.equation.text


def repeated_flow(model: ModelData, arrival: Variable) -> Flow | None:
    """The flow that an arrival repeats, which is the first that its equation names."""
    names = (node for node in tree.walk(arrival.equation.tree) if isinstance(node, tree.Name) and len(node.keys) == 1)
    return next((flow for name in names if isinstance(flow := model.variables.get(name.keys[0]), Flow)), None)


def arrival_of(model: ModelData, flow: Variable) -> Flow | None:
    users = (other for other in users_of(model, key(flow.name)) if isinstance(other, Flow))
    return next((other for other in users if is_arrival(other) and repeated_flow(model, other) is flow), None)


def confinement(variable: Variable) -> tree.Expression | None:
    """If the flow is for some elements of its stock alone, the condition that holds for those."""
    if not (variable.dimensions and isinstance(variable, Flow) and CONFINED in variable.equation.text):
        return None
    equation = variable.equation.tree
    return equation.conditions[0] if isinstance(equation, tree.If) else None


def holds_at(condition: tree.Expression, dimensions: Sequence[Dimension], positions: Positions) -> bool:
    """Whether a `confinement` takes in this element."""
    places = {key(dimension.name): place for place, dimension in enumerate(dimensions)}

    def value(node: tree.Expression) -> Any:
        match node:
            case tree.Number(number):
                return number
            case tree.Name(keys=(name,)) if name in places:
                return positions[places[name]] + 1
            case tree.Name(keys=(name, element)) if name in places:
                return dimensions[places[name]].labelled(element) + 1
            case tree.Chain(operators, (first, *others)) if _TESTS.keys() >= set(operators):
                result = value(first)
                for symbol, other in zip(operators, others):
                    result = _TESTS[symbol](result, value(other))
                return result
        # Someone has rewritten the condition, which then confines nothing that we can tell.
        raise LookupError

    try:
        return bool(value(condition))
    except LookupError:
        return True


class Coflow(NamedTuple):
    """The `stock` holds the total of some attribute of what is in the `host`."""

    stock: Stock
    host: Stock
    average: Variable


def is_coflow_part(variable: Variable) -> bool:
    return COFLOW in variable.equation.text


def coflows_of(model: ModelData, among: Iterable[Variable] | None = None) -> Iterator[Coflow]:
    """A coflow is known by its average, which is a marked `SAFEDIV(stock, host, ...)`."""
    if not model.may_have_coflows:
        return
    for average in model if among is None else among:
        if average.kind == "converter" and is_coflow_part(average):
            match average.equation.tree:
                case tree.Call(_, (tree.Name(keys=(total,)), tree.Name(keys=(count,)), _)):
                    stock, host = model.variables.get(total), model.variables.get(count)
                    if isinstance(stock, Stock) and isinstance(host, Stock):
                        yield Coflow(stock, host, average)
