"""What is often a mistake but may be meant, as the equations show it."""

from __future__ import annotations

from collections.abc import Iterator

import networkx as nx

from builder.equations import tree
from builder.equations.builtin_traits import READ_ONCE
from builder.equations.equation import Equation
from builder.equations.parser import ARGUMENTS_BEFORE_SEED
from builder.equations.recursion import deep_recursion
from builder.errors import Fault, listed
from builder.model.companions import is_arrival
from builder.model.graph import build_graph
from builder.model.scopes import Scope
from builder.model.variables import Variable
from builder.public_model import Model
from runners.checks.trial import SHOWN

_NOISES = ("normal", "lognormal", "random", "uniform", "triangular", "logistic", "exprnd", "weibull", "beta", "gamma")


def find_notes(model: Model) -> tuple[Fault, ...]:
    """The model must compile."""
    root, graph = Scope.of(model), build_graph(model)
    return (*_PoissonFlows(root).notes(), *_noisy_flows(root, graph), *_loose_ends(root, graph))


def _named_in(root: Scope, *settings: float | Equation) -> set[str]:
    """The variables that run specs are worked out from."""
    trees = [setting.tree for setting in settings if isinstance(setting, Equation)]
    found = [root.find(node) for each in trees for node in tree.walk(each) if isinstance(node, tree.Name)]
    return {scope.label_of(variable) for scope, variable in filter(None, found)}


class _PoissonFlows:
    """POISSON gives the events of one DT. A flow that takes this for a rate moves only DT times as much."""

    def __init__(self, root: Scope) -> None:
        self.root, self.is_count = root, dict[str, bool]()

    def notes(self) -> Iterator[Fault]:
        cause = (
            "POISSON gives the events in one DT, so unless DT is 1 this flow has the wrong mean and moves fractions; "
            "write POISSON(rate) / DT"
        )
        for scope, variable in self.root.all_variables():
            if variable.kind == "flow" and self._holds_count(scope, variable):
                yield Fault(cause, scope.label_of(variable), *variable.place)

    @deep_recursion
    def _holds_count(self, scope: Scope, variable: Variable) -> bool:
        label = scope.label_of(variable)
        if label not in self.is_count:
            self.is_count[label] = False
            self.is_count[label] = any(self._gives_count(scope, equation.tree) for equation in variable.equations())
        return self.is_count[label]

    def _gives_count(self, scope: Scope, node: tree.Expression) -> bool:
        if isinstance(node, tree.Name):
            found = scope.find(node)
            return found is not None and found[1].kind == "converter" and self._holds_count(*found)
        function = node.function.keys[-1] if isinstance(node, tree.Call) else ""
        is_product = isinstance(node, tree.Chain) and tree.LEVEL[node.operators[0]] == tree.LEVEL["*"]
        if function == "pulse" or ((is_product or function in ("safediv", "poisson")) and self._has_dt(scope, node)):
            return False
        parts = node.values if isinstance(node, tree.If) else node.children()
        return function == "poisson" or any(self._gives_count(scope, part) for part in parts)

    def _has_dt(self, scope: Scope, expression: tree.Expression) -> bool:
        """Whether it divides by DT, or by a variable that stands for DT."""
        for node in tree.walk(expression):
            if isinstance(node, tree.Chain):
                divisors = [part for operator, part in zip(node.operators, node.operands[1:]) if "/" in operator]
            else:
                is_division = isinstance(node, tree.Call) and node.function.keys[-1] == "safediv"
                divisors = list(node.children()[1:2]) if is_division else []
            if any(self._is_dt(scope, part) for divisor in divisors for part in tree.walk(divisor)):
                return True
        return False

    def _is_dt(self, scope: Scope, node: tree.Expression) -> bool:
        found = scope.find(node) if isinstance(node, tree.Name) else None
        if found and found[0].label_of(found[1]) in _named_in(self.root, self.root.model.dt):
            return True
        return (found[1].equation.tree if found else node) in (tree.Name(("DT",)), tree.call("DT"))


def _noisy_flows(root: Scope, graph: nx.DiGraph) -> Iterator[Fault]:
    """A stock averages the draws of its flow, so the more steps there are, the less it spreads."""
    variables = dict(graph.nodes(data="variable"))
    steps = {label for label, own in variables.items() if "dt" in own.mentioned} | _named_in(root, root.model.dt)
    scaled = steps.union(*(graph.successors(label) for label in steps if graph.nodes[label]["kind"] == "converter"))
    drawing = (
        label for label, own in variables.items() if not own.mentioned.isdisjoint(_NOISES) and own.kind != "stock"
    )
    reached = [label for label in drawing if any(_draws_each_dt(own.tree) for own in variables[label].equations())]
    flows = []
    for label in reached:
        if label not in scaled:
            links = {user: kind for _, user, kind in graph.out_edges(label, data="kind")}
            if {"inflow", "outflow"} & set(links.values()):
                flows.append(label)
            else:
                reached += [user for user, kind in links.items() if kind == "link" and user not in reached]
    if flows:
        cause = "it is drawn afresh each DT, so the spread of its stock shrinks with DT"
        yield _about(flows, f"{cause}; divide the noise by SQRT(DT), or give the draw a time between samples")


def _draws_each_dt(node: tree.Expression) -> bool:
    function = node.function.keys[-1] if isinstance(node, tree.Call) else ""
    if function in _NOISES:
        # After its own arguments come the seed, the two bounds and the time between samples.
        return len(node.children()) < ARGUMENTS_BEFORE_SEED[function] + 4
    return function not in READ_ONCE and any(map(_draws_each_dt, node.children()))


def _loose_ends(root: Scope, graph: nx.DiGraph) -> Iterator[Fault]:
    specs = _named_in(root, root.model.start, root.model.stop, root.model.dt)
    loose, constants, results = list[str](), list[str](), list[str]()
    for label, node in graph.nodes(data=True):
        links = {kind for _, user, kind in graph.out_edges(label, data="kind") if user != label}
        if node["kind"] == "flow" and not links & {"inflow", "outflow"}:
            # A flow may reach its stock through a module's input, or through the flow that repeats it for an element.
            users = [graph.nodes[user] for user in graph.successors(label)]
            if all(user["kind"] == user["variable"].kind and not is_arrival(user["variable"]) for user in users):
                loose.append(label)
        elif node["variable"].kind == "converter" and not links and label not in specs:
            (results if graph.in_degree(label) else constants).append(label)
    if loose:
        yield _about(loose, "attached to no stock, so nothing is filled or drained")
    if constants:
        yield _about(constants, "used by no equation, so changing it has no effect")
    if results:
        yield _about(results, "computed but used by no equation, as is right for a result")


def _about(labels: list[str], cause: str) -> Fault:
    return Fault(f"{listed(labels, SHOWN)}: {cause}") if len(labels) > 1 else Fault(cause, labels[0])
