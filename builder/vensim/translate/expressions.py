"""What names, subscripts and calls mean in a Vensim equation."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

from builder.equations import tree
from builder.equations.tree import Expression
from builder.errors import ModelError, counted, did_you_mean
from builder.vensim.parse.constants import RUN_SPECS
from builder.vensim.parse.ranges import Ranges, SubscriptRange, subscript_key
from builder.vensim.parse.syntax import Invocation, VensimName, require_arguments
from builder.vensim.translate.context import SectionContext
from builder.vensim.translate.functions import FUNCTIONS, PIPELINE

_BUILTIN_NAMES = {"time": "TIME", **RUN_SPECS}


class NeedsElements(Exception):
    """No single equation serves the whole array, so each element needs its own."""


@dataclass(frozen=True)
class Pointer:
    """One element or, with `along`, one for each element of that dimension. `wild` makes the dimension a `*`."""

    elements: tuple[str, ...]
    along: SubscriptRange | None = None
    wild: bool = False

    def index(self, axis: SubscriptRange) -> Expression:
        """The subscript that picks these elements from an array's axis."""
        if self.along is None:
            return axis.subscripts[self.elements[0]]
        name = self.along.as_subscript
        if self.wild:
            return tree.Wildcard(None if self.elements == axis.keys else name)
        # Our rule matches a dimension by its elements' names where it can, and otherwise by position.
        if self.elements == (self.along.keys if axis.holds(self.along.keys) else axis.keys):
            return name
        raise NeedsElements

    def position(self, within: SubscriptRange) -> Expression:
        """The position of the element in the range `within`, counted from 1."""
        places = [within.positions[element] for element in self.elements]
        if self.along is None:
            return tree.number(places[0] + 1)
        if self.wild or places != list(range(places[0], places[0] + len(places))):
            raise NeedsElements
        name = self.along.as_subscript
        return name + places[0] if places[0] else name


Bindings = dict[str, Pointer]


def binding_key(subscript: str) -> str:
    """The key under which a subscript is bound. `age!`, which a sum runs over, has another key than `age`."""
    return subscript_key(subscript) + ("!" if subscript.endswith("!") else "")


def bind_whole(subscripts: Sequence[str], axes: Sequence[SubscriptRange], ranges: Ranges) -> Bindings:
    """Bind each range on the left side to a whole axis, for one equation that serves the whole array."""
    return {binding_key(name): Pointer(axis.keys, axis) for name, axis in zip(subscripts, axes) if ranges.find(name)}


def bind_each(subscripts: Sequence[str], ranges: Ranges) -> Iterator[tuple[tuple[str, ...], Bindings]]:
    """Each element of the left side with its bindings, the last subscript moving fastest."""
    keys = [binding_key(name) if ranges.find(name) else None for name in subscripts]
    for elements in product(*map(ranges.elements, subscripts)):
        yield elements, {name: Pointer((element,)) for name, element in zip(keys, elements) if name}


def covered_elements(subscripts: Sequence[str], excepted: Sequence[Sequence[str]], ranges: Ranges) -> list[set[str]]:
    """For each axis, the elements that a left side defines, less those that one :EXCEPT: takes out altogether."""
    whole = [set(ranges.elements(subscript)) for subscript in subscripts]
    covered = [set(elements) for elements in whole]
    for exception in excepted:
        if len(exception) != len(subscripts):
            raise ModelError("an :EXCEPT: has the wrong number of subscripts")
        partial = [axis for axis, name in enumerate(exception) if not whole[axis] <= set(ranges.elements(name))]
        if len(partial) == 1:
            covered[partial[0]] -= set(ranges.elements(exception[partial[0]]))
    return covered if all(covered) else whole


@dataclass(frozen=True)
class VensimTranslator:
    """Translates one equation of the variable `owner`. `left` holds the subscripts of its left side.

    It stands for a place in the model, and so is called `at` where it is passed on.
    """

    section: SectionContext
    owner: str
    left: tuple[str, ...]
    bindings: Bindings
    own_value: Expression | None = None  # what a reference to the element being defined stands for
    writes_sums_out: bool = False  # a helper array of terms would hide the data in a data equation

    def binding(self, more: Bindings) -> VensimTranslator:
        return replace(self, bindings=self.bindings | more)

    def point(self, subscript: str) -> Pointer:
        """The elements that a subscript on the right side stands for here."""
        bindings, ranges = self.bindings, self.section.ranges
        if bound := bindings.get(binding_key(subscript)):
            return bound
        elements, right = ranges.elements(subscript), ranges.find(subscript)
        if right is None:
            return Pointer(elements)
        if subscript.endswith("!"):
            raise ModelError(f"'{subscript}' stands outside SUM, PROD, VMIN, VMAX and VECTOR SELECT")
        lefts = {ranges.by_key[name]: pointer for name, pointer in bindings.items() if name in ranges.by_key}
        left, mapping = ranges.mapped(right, tuple(lefts))
        return Pointer(tuple(mapping[element] for element in lefts[left].elements), lefts[left].along)

    def warn(self, cause: str) -> None:
        self.section.file.warn(cause, self.owner)

    def translate(self, node: Expression) -> Expression:
        if isinstance(node, VensimName):
            return self._reference(node)
        if isinstance(node, Invocation):
            return self._call(node)
        if isinstance(node, tree.Number | tree.Name):
            return node
        if isinstance(node, tree.Chain | tree.Unary | tree.Binary | tree.If | tree.Call):
            return tree.with_children(node, self.translate)
        raise ModelError(getattr(node, "cause", "a list or a text stands where one number is needed"))

    def _reference(self, node: VensimName) -> Expression:
        name, section = node.key, self.section
        if name in section.names:
            if name in section.lookups:
                raise ModelError(f"the lookup '{section.names[name]}' is used without an argument")
            if self.own_value is not None and self._is_own_element(node):
                return self.own_value
            return self.subscripted(node)
        if name.removesuffix("$") in _BUILTIN_NAMES:
            return tree.Name((_BUILTIN_NAMES[name.removesuffix("$")],))
        if section.ranges.find(name) or name in section.ranges.spellings:
            return self.point(name).position(section.ranges.family(section.ranges.elements(name)))
        if name.endswith("$") and section.is_macro:
            raise ModelError(f"{name} is not a variable of the model that has a single value")
        raise ModelError(f"unknown name '{name}'{did_you_mean(name, section.names.values())}")

    def _is_own_element(self, node: VensimName) -> bool:
        same_place = list(map(binding_key, node.subscripts)) == list(map(binding_key, self.left))
        return same_place and self.section.names[node.key] == self.owner

    def axes(self, node: Expression) -> tuple[SubscriptRange, ...]:
        """The dimensions of the variable that a reference names."""
        if not isinstance(node, VensimName) or node.key not in self.section.names:
            raise ModelError("the name of a variable is needed where the equation has something else")
        axes, given = self.section.axes.get(node.key, ()), len(node.subscripts)
        if given != len(axes):
            raise ModelError(f"'{self.section.names[node.key]}' takes {counted(len(axes), 'subscript')}, not {given}")
        return axes

    def subscripted(self, node: VensimName, *last: Expression) -> Expression:
        """The reference, with its last subscripts replaced by `last`."""
        axes, label = self.axes(node), self.section.names[node.key]
        indices = []
        for subscript, axis in zip(node.subscripts, axes[: len(axes) - len(last)]):
            pointer = self.point(subscript)
            if not axis.holds(pointer.elements):
                absent = next(element for element in pointer.elements if element not in axis.positions)
                raise ModelError(f"'{label}' has no equation for the element '{self.section.ranges.spellings[absent]}'")
            indices.append(pointer.index(axis))
        return tree.Subscript(tree.Name((label,)), (*indices, *last)) if axes else tree.Name((label,))

    def lookup_named(self, function: str, table: Expression) -> Expression:
        if not isinstance(table, VensimName) or table.key not in self.section.curves:
            raise ModelError(f"{function.upper()} needs the name of a lookup where it has something else")
        return self.subscripted(table)

    def _call(self, node: Invocation) -> Expression:
        name, arguments, file = node.function.key, node.arguments, self.section.file
        if name in file.parsed.macros:
            macro = file.parsed.macros[name]
            require_arguments(macro.name, arguments, len(macro.parameters))
            if len(node.outputs) not in (0, len(macro.outputs)):
                raise ModelError(f"{macro.name} has {counted(len(macro.outputs), 'output')}, not {len(node.outputs)}")
            borrowed = map(self.section.in_the_model, file.macros.borrowed_by(name))
            return tree.call(file.macros.name_of(name, node.output), *map(self.translate, (*arguments, *borrowed)))
        if len(node.outputs) > (1 if name == "delayp" else 0):
            raise ModelError(f"{name.upper()} has no such outputs after a colon")
        if name in self.section.curves:
            require_arguments(self.section.names[name], arguments, 1)
            return tree.call("LOOKUP", self.subscripted(node.function), self.translate(arguments[0]))
        if name in self.section.special_functions:
            count, translation = self.section.special_functions[name]
            require_arguments(name.upper(), arguments, count)
            return translation(self, name, *arguments)
        if name in FUNCTIONS:
            label, function = ("pipeline", PIPELINE) if node.output else (name, FUNCTIONS[name])
            return file.library.call(label, function, [self.translate(argument) for argument in arguments])
        if name in self.section.names:
            raise ModelError(f"'{self.section.names[name]}' is called like a lookup, but is not one")
        hint = did_you_mean(name, [self.section.names[lookup] for lookup in self.section.lookups])
        raise ModelError(f"the Vensim function {name.upper()} is not supported{hint}")
