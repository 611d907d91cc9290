"""The model that is being rewritten: its variables across modules, the stocks that its flows join, and additions."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from builder.edits.journal import Journal
from builder.edits.presenting import set_and_rewire
from builder.equations import tree
from builder.equations.equation import Equation
from builder.errors import ModelError
from builder.model.definitions import Definitions, model_definitions
from builder.model.scopes import Scope
from builder.model.variables import Converter, Definition, Stock, Variable
from builder.names import free_name, key


@dataclass(frozen=True, eq=False)
class Node(tree.Expression):
    """A variable in its module. It can stand in an equation of any module, which `Network.define` spells it for."""

    scope: Scope
    variable: Variable

    def __bool__(self) -> bool:
        return True

    @property
    def label(self) -> str:
        return self.scope.label_of(self.variable)

    @property
    def dimensions(self) -> tuple[str, ...]:
        return self.variable.dimensions

    @cached_property
    def definitions(self) -> Definitions:
        """As they were when first read, which is before the rewriting changed them."""
        dimensions = [self.scope.root.model.dimension_named(name) for name in self.dimensions]
        return model_definitions(self.variable, dimensions)

    @property
    def each_definition(self) -> list[Definition]:
        every = (self.definitions.shared, *self.definitions.elements.values())
        return [definition for definition in every if not definition.equation.is_missing]

    @property
    def parts(self) -> list[tree.Expression]:
        """Every part of its equations."""
        return [part for definition in self.each_definition for part in tree.walk(definition.equation.tree)]

    @property
    def is_discrete(self) -> bool:
        """Whether it is a conveyor, a queue or an oven."""
        return getattr(self.variable, "discrete", None) is not None

    def mapped(self, change: Callable[[Definition], Definition | tree.Expression]) -> Definitions:
        """Its definitions, each passed through `change`."""

        def changed(definition: Definition) -> Definition:
            new = definition if definition.equation.is_missing else change(definition)
            return new if isinstance(new, Definition) else Definition(Equation(new))

        shared, elements = self.definitions
        return Definitions(changed(shared), {at: changed(definition) for at, definition in elements.items()})

    def with_equations(self, change: Callable[[tree.Expression], tree.Expression]) -> Definitions:
        """Its definitions, with their curves kept and each equation passed through `change`."""
        return self.mapped(lambda each: Definition(Equation(change(each.equation.tree)), each.curve))

    def reduced(self, function: str) -> tree.Expression:
        """The SUM, MAX or MIN of all its elements."""
        return tree.call(function, self[("*",) * len(self.dimensions)]) if self.dimensions else self

    def refused(self, cause: str) -> ModelError:
        return ModelError(cause, variable=self.label, file=self.variable.place.file, line=self.variable.place.line)


# `spelled` drops their brackets, unless a variable has taken the name.
DT, TIME, STARTTIME = tree.call("DT"), tree.call("TIME"), tree.call("STARTTIME")
STOPTIME = tree.Name(("STOPTIME",))


class Network:
    """`sources` and `sinks` hold the stocks that each flow drains and fills."""

    def __init__(self, root: Scope) -> None:
        self.root = root
        self._nodes: dict[tuple[Scope, str], Node] = {}
        self._added: set[Node] = set()
        self.sources: dict[Node, list[Node]] = defaultdict(list)
        self.sinks: dict[Node, list[Node]] = defaultdict(list)
        self.stocks = [
            self.node(scope, variable)
            for scope, variable in root.all_variables()
            if isinstance(variable, Stock) and not scope.feed_of(variable)
        ]
        for stock in self.stocks:
            for flow in self.outflows(stock):
                self.sources[flow].append(stock)
            for flow in self.inflows(stock):
                self.sinks[flow].append(stock)
        self.flows = dict.fromkeys([*self.sources, *self.sinks])
        # A flow into one element of an array touches no stock itself: the stock's inflow repeats it.
        for flow in list(self.flows):
            for part in flow.parts:
                if (node := self.named(flow.scope, part)) and node.variable.kind == "flow":
                    self.flows[node] = None

    def node(self, scope: Scope, variable: Variable) -> Node:
        """The variable or, for a module's input, the one that finally feeds it."""
        while feed := scope.feed_of(variable):
            scope, variable = feed
        return self._nodes.setdefault((scope, key(variable.name)), Node(scope, variable))

    def named(self, scope: Scope, expression: tree.Expression) -> Node | None:
        """The variable, if the expression is only its name, with or without subscripts."""
        name = expression.target if isinstance(expression, tree.Subscript) else expression
        if isinstance(name, Node):
            return name
        found = scope.find(name) if isinstance(name, tree.Name) else None
        return self.node(*found) if found else None

    def function(self, scope: Scope, expression: tree.Expression) -> str:
        """The key of the builtin that the expression calls, or ""."""
        name = expression.function if isinstance(expression, tree.Call) else expression
        if not isinstance(name, tree.Name) or name.keys[-1] in scope.macro_keys:
            return ""
        return "" if name is expression and scope.find(name) else name.keys[-1]

    def inflows(self, stock: Node) -> list[Node]:
        return self._listed(stock, "inflows")

    def outflows(self, stock: Node) -> list[Node]:
        return self._listed(stock, "outflows")

    def flows_of(self, stock: Node) -> list[Node]:
        return self.inflows(stock) + self.outflows(stock)

    def _listed(self, stock: Node, side: str) -> list[Node]:
        found = [self.named(stock.scope, stock.scope.flow_name(name)) for name in getattr(stock.variable, side)]
        return [flow for flow in found if flow]

    def ends(self, flow: Node) -> list[Node]:
        return self.sources[flow] + self.sinks[flow]

    def is_decided(self, flow: Node) -> bool:
        """Whether it is the outflow of a conveyor, a queue or an oven, which decides it."""
        return any(stock.is_discrete for stock in self.sources[flow])

    def is_one_way(self, flow: Node) -> bool:
        return getattr(flow.variable, "non_negative", False) or any(stock.is_discrete for stock in self.ends(flow))

    def vanishes(self, flow: Node) -> bool:
        """Whether those whom the flow moves have left a stock, and arrive in another only if some flow follows it."""
        return bool(self.sources[flow]) and not self.sinks[flow]

    def join(self, flow: Node, source: Node | None, sink: Node | None) -> None:
        """Makes a new flow drain and fill stocks of its own module."""
        self.flows[flow] = None
        for stock, side, ends in ((source, "outflows", self.sources), (sink, "inflows", self.sinks)):
            if stock:
                stock.variable.replace_fields(**{side: (*getattr(stock.variable, side), flow.variable.name)})
                ends[flow].append(stock)

    def add(
        self,
        beside: Node,
        suffix: str,
        equation: Definitions | tree.Expression | None = None,
        dimensions: Sequence[str] | None = None,
        kind: type[Variable] = Converter,
        **fields: Any,
    ) -> Node:
        """A new variable, named after another, and by default with its dimensions. A name that is taken is numbered."""
        model = beside.scope.model
        name = free_name(f"{beside.variable.label} {suffix}", model.variables)
        dimensions = beside.dimensions if dimensions is None else tuple(dimensions)
        node = self.node(beside.scope, model.add(kind(name=name, dimensions=dimensions, **fields)))
        self._added.add(node)
        if kind is Stock:
            self.stocks.append(node)
        if equation is not None:
            self.define(node, equation)
        return node

    def add_check(self, beside: Node, suffix: str, fails: tree.Expression, cause: str) -> Node:
        """A converter that is 0, but stops the run once `fails` holds. It acts on the results that depend on it."""
        equation = tree.if_then_else(fails, tree.call("NAN", STOPTIME), tree.ZERO)
        return self.add(beside, suffix, equation, (), doc=cause)

    def define(self, node: Node, new: Definitions | tree.Expression) -> None:
        def written(definition: Definition) -> Definition:
            expression = spelled(node.scope, definition.equation.tree)
            is_same = expression == definition.equation.tree
            return definition if is_same else Definition(Equation(expression), definition.curve)

        shared, elements = new if isinstance(new, Definitions) else (Definition(Equation(new)), {})
        fields = dict(written(shared)._asdict(), elements={at: written(each) for at, each in elements.items()})
        if node in self._added:
            node.variable.replace_fields(**fields)
        else:
            node.definitions  # noqa: B018 - keeps the original ones
            unlinked: dict[str, Any] = {"sliders": {}, "linked": {}, "linked_from": ()}
            set_and_rewire(Journal(), node.scope, node.variable, fields | unlinked)

    def replace_parts(self, node: Node, parts: Mapping[tree.Expression, tree.Expression]) -> None:
        """Replaces those parts of the variable's equations, as if the model had been written so."""

        def replaced(expression: tree.Expression) -> tree.Expression:
            return parts[expression] if expression in parts else tree.with_children(expression, replaced)

        if any(part in parts for part in node.parts):
            self.restate(node, node.with_equations(replaced))

    def restate(self, node: Node, new: Definitions | tree.Expression) -> None:
        """Defines it anew, and forgets its original definitions."""
        self.define(node, new)
        vars(node).pop("definitions", None)

    def start_from(self, node: Node, expression: tree.Expression) -> None:
        """Gives the value that initial values are worked out from, which must not be a draw."""
        node.variable.replace_fields(initial_equation=Equation(spelled(node.scope, expression)))

    def index(self, node: Node, place: int) -> tree.Expression:
        """In the node's equation, its present position along that dimension. `@2` serves where a name would not."""
        name = node.dimensions[place]
        is_ambiguous = list(map(key, node.dimensions)).count(key(name)) > 1 or node.scope.model.find(name) is not None
        return tree.Position(place + 1) if is_ambiguous else tree.Name((name,))

    def size(self, dimension: str) -> int:
        return self.root.model.dimension_named(dimension).size

    def dimensions_in(self, owner: Node, expression: tree.Expression) -> tuple[str, ...]:
        """Those of the owner's dimensions along which a part of its equation can differ."""

        def mentioned(part: tree.Expression, is_summed: bool) -> Iterator[str]:
            node = self.named(owner.scope, part)
            if isinstance(part, tree.Position):
                yield owner.dimensions[part.axis - 1]
            elif isinstance(part, tree.Name) and not node:
                yield ".".join(part.keys)
            elif node and not is_summed and not isinstance(part, tree.Subscript):
                yield from node.dimensions
            for child in part.indices if isinstance(part, tree.Subscript) else part.children():
                yield from mentioned(child, is_summed or self.function(owner.scope, part) == "sum")

        spare, found = [key(name) for name in mentioned(expression, False)], []
        for name in owner.dimensions:
            if key(name) in spare:
                spare.remove(key(name))
                found.append(name)
        return tuple(found)

    def summed_for(self, stock: Node, part: Node) -> tree.Expression:
        """The part of a flow that meets the stock's present element, as the stock's module would write it."""
        places = matching_places(part.dimensions, stock.dimensions)
        if len(part.dimensions) <= len(stock.dimensions) or places is None:
            return part
        names = (tree.Name((name,)) if place in places else "*" for place, name in enumerate(part.dimensions))
        return tree.call("SUM", part[tuple(names)])


def spelled(scope: Scope, expression: tree.Expression) -> tree.Expression:
    """With names, as that module writes them, in place of nodes."""
    if isinstance(expression, Node):
        modules = () if expression.scope.path == scope.path else expression.scope.path or ("",)
        return tree.Name((*modules, expression.variable.name))
    if isinstance(expression, tree.Call) and expression in (DT, TIME, STARTTIME):
        return expression if scope.find(expression.function) else expression.function
    return tree.with_children(expression, lambda child: spelled(scope, child))


def matching_places(wide: Sequence[str], narrow: Sequence[str]) -> list[int] | None:
    """The place among the `wide` dimensions of each `narrow` one, or None if one is missing."""
    places: list[int] = []
    for name in narrow:
        spare = [place for place, other in enumerate(wide) if key(other) == key(name) and place not in places]
        if not spare:
            return None
        places.append(spare[0])
    return places
