"""A coflow: a stock that holds the total of some attribute of what is in another, its host.

The coflow "conditions" of "people" has the average "conditions per people". For the host's flow "births" it has the
flow "conditions with births". If the model has a variable "conditions per births", that is what each birth brings.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

from builder.edits.expressions.matching import partners
from builder.edits.expressions.nodes import by
from builder.edits.expressions.writing import in_one_piece, moved
from builder.edits.flows import attach
from builder.edits.journal import Journal
from builder.edits.presenting import set_and_rewire
from builder.edits.removing import take_out
from builder.equations import tree
from builder.equations.equation import Equation
from builder.equations.tree import Expression
from builder.errors import ModelError, located
from builder.model.companions import COFLOW, Coflow, coflows_of, is_arrival, is_coflow_part, marked, repeated_flow
from builder.model.dimensions import Dimension
from builder.model.scopes import Scope
from builder.model.targets import Target
from builder.model.users import halves_of, users_of
from builder.model.variables import Converter, Flow, Stock, Variable
from builder.names import key

_LEAVING = "what leaves"


def flow_name(coflow: Stock, flow: str) -> str:
    return f"{coflow.label} with {flow}"


def average_name(coflow: Stock, of: str) -> str:
    return f"{coflow.label} per {of}"


def awaited(coflow: Stock, host: Stock, flow: str) -> Flow:
    """Stands in for the flow that is to follow an inflow which is not declared yet, and stops a run until it is."""
    name = flow_name(coflow, flow)
    cause = (
        f"the coflow has an average for '{flow}', which is not an inflow of '{host.label}'; "
        f"declare that flow, or delete '{name}'"
    )
    return Flow(name=name, equation=Equation(f"??? {{{cause.replace('{', '(').replace('}', ')')}}} {COFLOW}"))


def is_awaited(variable: Variable) -> bool:
    return is_coflow_part(variable) and isinstance(variable.equation.tree, tree.Unfinished)


def refuse_coflow_part(variable: Variable) -> None:
    if is_coflow_part(variable):
        raise ModelError(
            "it belongs to a coflow, which keeps it in step with its stock; change that stock's flows instead",
            variable=variable.label,
        )


def follow_flows(root: Scope, journal: Journal, *, only_adding: bool = False) -> None:
    """Give each coflow a flow for each of its host's, and no others."""
    for scope in root.all_scopes():
        if not scope.model.may_have_coflows:
            continue
        journal.set(scope.model, may_have_coflows=any(map(is_coflow_part, scope.model)))
        for coflow in list(coflows_of(scope.model)):
            follow(scope, journal, coflow, only_adding=only_adding)


def follow(scope: Scope, journal: Journal, coflow: Coflow, *, only_adding: bool = False) -> None:
    with located(variable=scope.label_of(coflow.stock)):
        _Follower(scope, journal, coflow).follow(only_adding)


def near(scope: Scope, *variables: Variable) -> list[Coflow]:
    """At least those coflows that use one of the variables or its name, found without a pass over the model."""
    model, keys = scope.model, [key(variable.name) for variable in variables]
    if not model.may_have_coflows:
        return []
    names = keys + [user.name for own in keys for user in users_of(model, own)]
    stocks = dict.fromkeys(keys + [first for name in names for first, _ in halves_of(name)])
    users = (user for own in stocks if isinstance(model.variables.get(own), Stock) for user in users_of(model, own))
    return list(coflows_of(model, {id(user): user for user in users}.values()))


def names_that_follow(scope: Scope, variable: Variable, new: str) -> Iterator[tuple[Variable, str]]:
    """The variables of coflows whose names hold this one's, each with the name that it needs once this one is new."""
    old = variable.label
    for stock, _, _ in near(scope, variable):
        if variable is stock:
            changes = [(f"{old} {word} ", f"{new} {word} ") for word in ("with", "per")]
        else:
            changes = [(name(stock, old), name(stock, new)) for name in (flow_name, average_name)]
        changes += [(f"initial {before}", f"initial {after}") for before, after in changes]
        for other in users_of(scope.model, key(old)):
            for before, after in changes:
                if variable is stock and other.label.startswith(before):
                    yield other, after + other.label.removeprefix(before)
                elif variable is not stock and key(other.name) == key(before):
                    yield other, after


def parts_of(scope: Scope, stock: Variable) -> list[Variable]:
    """If the stock is a coflow, the flows and the averages that it keeps."""
    averages = [coflow.average for coflow in near(scope, stock) if coflow.stock is stock]
    return _followers(scope, stock) + averages if averages and isinstance(stock, Stock) else []


def _followers(scope: Scope, stock: Stock) -> list[Variable]:
    """The parts of a coflow that come and go with its host's flows."""
    flows = [scope.model.find(name) for name in stock.inflows + stock.outflows]
    parts = [*flows, scope.model.find(average_name(stock, _LEAVING))]
    return [part for part in parts if part is not None and is_coflow_part(part)]


def is_inflow_average(scope: Scope, variable: Variable) -> bool:
    for coflow in near(scope, variable):
        follower = _Follower(scope, Journal(), coflow)
        if any(follower.own_average(flow) is variable for flow in follower.inflows):
            return True
    return False


class _Carried(NamedTuple):
    """One of the coflow's flows."""

    name: str
    side: str
    amount: Expression
    dimensions: list[Dimension]


class _Follower:
    def __init__(self, scope: Scope, journal: Journal, coflow: Coflow) -> None:
        self.scope, self.model, self.journal = scope, scope.model, journal
        self.stock, self.host, self.average = coflow
        self.inflows, self.outflows = self._flows(self.host.inflows), self._flows(self.host.outflows)

    def _flows(self, names: tuple[str, ...]) -> list[Variable]:
        for name in names:
            if self.model.find(name) is None and self.scope.find(self.scope.flow_name(name)):
                raise ModelError(f"it cannot follow '{name}', which is in another module; connect a flow here to that")
        return [flow for flow in map(self.model.find, names) if flow is not None]

    def _origin(self, inflow: Variable) -> Variable:
        """The flow that the user declared."""
        flow = repeated_flow(self.model, inflow) if is_arrival(inflow) else None
        return inflow if flow is None else flow

    def _is_internal(self, inflow: Variable) -> bool:
        """Whether it comes from the host itself."""
        origin = self._origin(inflow)
        return any(origin is outflow for outflow in self.outflows)

    def own_average(self, inflow: Variable) -> Variable | None:
        return self.model.find(average_name(self.stock, self._origin(inflow).label))

    def _dimensions(self, variable: Variable) -> list[Dimension]:
        return Target(self.scope, variable).dimensions

    def follow(self, only_adding: bool) -> None:
        if self.host.discrete is not None:
            raise ModelError(
                f"what leaves '{self.host.label}' is not an average of its contents; use an ordinary stock"
            )
        leaving = self._average_leaving()
        carried = [self._with_outflow(flow, leaving) for flow in self.outflows]
        carried += map(self._with_inflow, self.inflows)
        wanted = {key(leaving.name), *(key(flow.name) for flow in carried)}
        arrived = {key(flow_name(self.stock, self._origin(flow).label)) for flow in self.inflows}
        for old in _followers(self.scope, self.stock):
            is_done = key(old.name) in arrived if is_awaited(old) else not only_adding and key(old.name) not in wanted
            if is_done and old is not self.average:
                take_out(self.scope, self.journal, old)
        for flow in carried:
            self._put(flow)

    def _put(self, carried: _Carried) -> None:
        equation, dimensions = marked(carried.amount, COFLOW), tuple(own.name for own in carried.dimensions)
        flow = self.model.find(carried.name)
        if flow is None:
            flow = Flow(name=carried.name, equation=equation, dimensions=dimensions)
            self.journal.add(self.model, flow)
        elif not (isinstance(flow, Flow) and is_coflow_part(flow)):
            raise ModelError(f"it needs the name '{carried.name}' for one of its flows; rename that {flow.kind}")
        elif is_awaited(flow):
            raise ModelError(f"it has an average for the outflow in '{flow.label}', but only an inflow brings its own")
        elif (flow.equation, flow.dimensions) != (equation, dimensions):
            set_and_rewire(self.journal, self.scope, flow, {"equation": equation, "dimensions": dimensions})
        if key(flow.name) not in map(key, getattr(self.stock, carried.side)):
            for side in ("inflows", "outflows"):
                attach(self.journal, flow, side, self.stock if side == carried.side else None)

    def _dimensions_with(self, flow: Variable) -> list[Dimension]:
        """Those of the coflow's flow that goes with this one."""
        own, hosts = self._dimensions(flow), self._dimensions(self.host)
        if not (set(own) >= set(hosts) or set(own) <= set(hosts)):
            raise ModelError(f"it cannot follow '{flow.label}', which is {by(own)}, while its stock is {by(hosts)}")
        return own + [dimension for dimension in hosts if dimension not in own]

    def _carried(self, flow: Variable, side: str, amount: Expression, suffix: str = "") -> _Carried:
        return _Carried(flow_name(self.stock, flow.label) + suffix, side, amount, self._dimensions_with(flow))

    def _with_outflow(self, flow: Variable, leaving: Variable) -> _Carried:
        """A flow between elements that runs backwards takes the average of the element that it was to arrive in."""
        average: Expression = leaving.as_expression()
        arrival = next((other for other in self.inflows if other is not flow and self._origin(other) is flow), None)
        if arrival is not None and not _is_one_way(arrival):
            average = average.where(flow > 0, self._average_on_arrival(flow, arrival))
        return self._carried(flow, "outflows", flow * average)

    def _average_leaving(self) -> Variable:
        """An empty non-negative stock has no average of its own, and passes on that of what enters it."""
        entering = [flow for flow in self.inflows if not self._is_internal(flow)]
        if not (self.host.non_negative and self.outflows) or all(self.own_average(flow) is None for flow in entering):
            return self.average
        brought, amounts = [], []
        for flow in entering:
            own = self._dimensions(flow)
            others = [dimension for dimension in own if dimension not in self._dimensions(self.host)]
            carrier = tree.Name((flow_name(self.stock, flow.label),), tuple(self._dimensions_with(flow)))
            brought.append(carrier.sum(others) if others else carrier)
            amounts.append(flow.sum(others) if others else flow.as_expression())
        passing = tree.call("SAFEDIV", tree.total(brought), tree.total(amounts), self.average)
        equation = marked(self.average.where(self.host > 0, in_one_piece(passing)), COFLOW)
        name = average_name(self.stock, _LEAVING)
        if (leaving := self.model.find(name)) is None:
            leaving = Converter(name=name, equation=equation, dimensions=self.host.dimensions)
            self.journal.add(self.model, leaving)
        elif not is_coflow_part(leaving):
            raise ModelError(f"it needs the name '{name}'; rename that {leaving.kind}")
        elif leaving.equation != equation:
            set_and_rewire(self.journal, self.scope, leaving, {"equation": equation})
        return leaving

    def _average_on_arrival(self, flow: Variable, arrival: Variable) -> Expression:
        """For each element of the flow. This reads the arrival's subscripts and conditions the other way round."""
        indices: dict[str, Expression] = {}
        for node in tree.walk(arrival.equation.tree):
            match node:
                case tree.Subscript(_, given):
                    for along, index in zip(self._dimensions(flow), given):
                        match index:
                            case tree.Name(keys=(own,)):
                                indices[own] = along.as_expression()
                            case tree.Chain((sign,), (tree.Name(keys=(own,)), tree.Number(places))):
                                further = moved(along.as_expression(), int(places if sign == "-" else -places))
                                indices[own] = further.clip(1, along.size)
                case tree.Chain(("=",), (tree.Name(keys=(own,)), element)):
                    indices.setdefault(own, element)
        subscripts = [indices.get(key(own.name), own.as_expression()) for own in self._dimensions(self.host)]
        return tree.Subscript(tree.Name((self.average.name,)), tuple(subscripts))

    def _with_inflow(self, flow: Variable) -> _Carried:
        origin, own = self._origin(flow), self.own_average(flow)
        is_internal = self._is_internal(flow)
        if own is None and is_internal and origin is not flow:
            leaving = tree.Name((flow_name(self.stock, origin.label),))
            amount = _replaced(flow.equation.tree, origin, lambda given: leaving[given] if given else leaving)
        elif own is None:
            amount = flow * self.average
        else:
            amount = self._bringing(flow, origin, own)
            if not _is_one_way(flow):
                amount = tree.if_then_else(flow > 0, amount, flow * self.average)
        return self._carried(flow, "inflows", amount, " in" if is_internal and origin is flow else "")

    def _bringing(self, flow: Variable, origin: Variable, average: Variable) -> Expression:
        """If the flow comes from other elements, an average by their dimensions is that of the element that it left."""
        own, origins = self._dimensions(average), self._dimensions(origin)
        if origin is not flow and own and set(own) <= set(origins):

            def times_average(given: tuple[Expression, ...]) -> Expression:
                if not given:
                    return origin * average
                return origin[given] * average[tuple(given[origins.index(dimension)] for dimension in own)]

            return _replaced(flow.equation.tree, origin, times_average)
        with located(variable=average.label):
            partners(average.as_expression(), own, self._dimensions_with(flow))
        return flow * average


def _is_one_way(flow: Variable) -> bool:
    return isinstance(flow, Flow) and flow.non_negative


def _replaced(node: Expression, flow: Variable, new: Callable[[tuple[Expression, ...]], Expression]) -> Expression:
    """With what `new` makes of its subscripts in place of each reference to the flow."""
    if isinstance(node, tree.Subscript):
        return new(node.indices) if node.target == flow.as_expression() else node
    if node == flow.as_expression():
        return new(())
    return tree.with_children(node, lambda child: _replaced(child, flow, new))
