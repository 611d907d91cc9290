"""The variables of a Vensim model, or of one of its macros."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from builder import limits
from builder.equations import tree
from builder.equations.equation import NO_EQUATION, Equation
from builder.equations.tree import Expression
from builder.errors import ModelError, counted
from builder.model.data import Macro, Parameter
from builder.model.data_rules import Rule, data_definition, without_points
from builder.model.variables import Converter, Definition, Place, Positions, Stock
from builder.names import key
from builder.portable.causes import reached
from builder.public_model import Model
from builder.vensim.parse.constants import GET_DATA, GET_LOOKUPS
from builder.vensim.parse.entries import Component, Declared, Section
from builder.vensim.parse.ranges import SubscriptRange
from builder.vensim.parse.syntax import FromDataset, LookupPoints, arguments_of, called
from builder.vensim.translate.context import FileContext, SectionContext, is_lookup
from builder.vensim.translate.data_equations import data_equation
from builder.vensim.translate.expressions import VensimTranslator, covered_elements
from builder.vensim.translate.flows import FlowFinder
from builder.vensim.translate.reality_checks import read_reality_checks
from builder.vensim.translate.special import SPECIAL_FUNCTIONS
from builder.vensim.translate.tabulation import Translated, defined, definition_fields, tabulate, tabulate_list
from builder.vensim.translate.vectors import apply_shift


class SectionConverter(SectionContext):
    def __init__(self, file: FileContext, section: Section, model: Model, borrowed: Sequence[str] = ()) -> None:
        super().__init__(file, section, model, borrowed, SPECIAL_FUNCTIONS)
        self._rates: list[tuple[Stock, dict[Positions, Expression]]] = []

    def convert(self) -> None:
        """A variable that cannot be translated is added all the same, with its fault in place of its equation."""
        shapeless: dict[str, str] = {}
        for name, element in self.elements.items():
            try:
                self._find_axes(name, element)
            except ModelError as error:
                shapeless[name] = error.faults[0].cause
        for name, element in self.elements.items():
            self.line = element.line
            try:
                if name in shapeless:
                    raise ModelError(shapeless[name])
                written = self._equations(name, element)
            except ModelError as error:
                self.file.faults.append(error.faults[0].at(element.name, self.file.label, self.line))
                unfinished = tree.Unfinished(error.faults[0].cause)
                written = {
                    (): Translated(Definition(Equation(unfinished)), unfinished if self.is_stock(name) else None)
                }
            self._add_variable(name, element, written)
        self.connect_flows()
        read_reality_checks(self)

    def connect_flows(self) -> None:
        finder = FlowFinder(self.model, self.ranges.dimensions(), self.file.fresh)
        shifts = {self.names[name]: shift for name, shift in self.shifts.items()}
        for stock, rates in self._rates:
            level = apply_shift(self, stock, rates, shifts[stock.name]) if stock.name in shifts else stock
            finder.connect(level, rates, self.model.time_units)

    def _find_axes(self, name: str, element: Declared) -> None:
        lefts = [component.left for component in element.components]
        if len(set(map(len, lefts))) > 1:
            raise ModelError("its equations differ in their number of subscripts")
        if max(map(self.file.sources.count, element.components)) > limits.ARRAY_ELEMENTS:
            raise ModelError(f"the array has over {limits.ARRAY_ELEMENTS:,} elements; shrink it")
        exceptions = [component.exceptions for component in element.components]
        covered = zip(*(covered_elements(left, excepted, self.ranges) for left, excepted in zip(lefts, exceptions)))
        axes: list[SubscriptRange] = []
        for subscripts, parts in zip(zip(*lefts), covered):
            axes.append(self.ranges.axis(subscripts, set().union(*parts), axes))
        self.axes[name] = tuple(axes)

    def _equations(self, name: str, element: Declared) -> dict[Positions, Translated]:
        axes, components = self.axes[name], element.components
        written: dict[Positions, Translated] = {}
        for component in components:
            self.line = component.line
            at = VensimTranslator(self, self.names[name], component.left, {})
            if items := self._listed(component, name):
                equations = tabulate_list(at, axes, items, component.exceptions)
            else:
                whole = len(components) == 1 and not component.exceptions
                write = partial(self._translated, name, component)
                shares = called(component.right) not in ("integ", "active initial", "sample if true")
                equations = tabulate(at, axes, write, component.exceptions, whole=whole, shares=shares)
            if not written.keys().isdisjoint(equations):
                raise ModelError("an element has two equations" if axes else "it has two equations")
            written |= equations
        return written

    def _translated(self, name: str, component: Component, at: VensimTranslator) -> Translated:
        if component.rule is not None:
            return Translated(Definition(Equation.of(data_equation(at, name, component))))
        return _from_equation(at, component.right, self.is_stock(name))

    def _add_variable(self, name: str, element: Declared, written: dict[Positions, Translated]) -> None:
        axes = self.axes.get(name, ())
        low, high = element.limits
        described = {"name": self.names[name], "units": element.units, "doc": element.documentation}
        values = described | definition_fields(axes, written) | {"place": Place(self.file.label, element.line)}
        if (low, high) != (None, None):
            values["range"] = (-math.inf if low is None else low, math.inf if high is None else high)
        if self.is_stock(name):
            rates = {at: entry.second for at, entry in written.items() if entry.second is not None}
            self._rates.append((self.model.add(Stock(**values)), rates))
            return
        if () in written and (initial := written[()].second) is not None:
            values["initial_equation"] = Equation.of(initial)
        self.model.add(
            Converter(**values, standalone=name in self.lookups and values.get("curve") is not None and not axes)
        )

    def _listed(self, component: Component, name: str) -> list[Definition] | None:
        """A definition for each element, if the equation is a list, a table or a place in a file."""
        node, sources, rule = component.right, self.file.sources, component.rule or Rule.INTERPOLATE
        count = sources.count(component)
        # An array of lookups needs an equation; like Stella's own, it is read with LOOKUP alone.
        idle = Equation("0") if component.left else NO_EQUATION
        if isinstance(node, tree.Unfinished):
            raise ModelError(node.cause)
        if is_lookup(component) and name not in self.lookups:
            raise ModelError("some of its elements are lookups and some are not")
        if isinstance(node, LookupPoints):
            return [Definition(idle, node.curve)] * count
        if called(node) in GET_LOOKUPS:
            return defined(sources.curves(component), partial(Definition, idle))
        if called(node) in GET_DATA:
            return defined(sources.curves(component), partial(data_definition, rule=rule))
        if isinstance(node, FromDataset):
            element, find = self.elements[name], self.file.datasets.find
            is_needed = self.file.is_used(name) and not self.file.expects_gaps
            if is_needed and not any(map(find, sources.wanted_by(element))):
                # With no equation after its rule, it stops a run until it is overridden.
                return [Definition(Equation(tree.call("DATAEQUATION", int(rule))))] * count
            series = map(find, sources.labels(element.name, component.left))
            return [data_definition(points, rule) if points else without_points(rule) for points in series]
        numbers = sources.numbers(component)
        if numbers is not None and len(numbers) != count:
            raise ModelError(f"it lists {counted(len(numbers), 'number')} for {counted(count, 'element')}")
        return None if numbers is None else defined(numbers, lambda number: Definition(Equation(tree.number(number))))


def convert_macros(file: FileContext) -> None:
    """Add Vensim's macros to the model, once for each of their results."""
    for name, section in file.parsed.macros.items():
        results = [section.name, *section.outputs]
        if absent := [result for result in results if key(result) not in section.elements]:
            raise ModelError(f"the macro has no equation for '{absent[0]}'", variable=section.name, line=section.line)
        labels, borrowed = file.macros.names[name], file.macros.borrowed_by(name)
        converter = SectionConverter(file, section, Model(labels[0]), borrowed)
        converter.model.dimensions = file.model.dimensions
        converter.convert()
        given = (*map(key, section.parameters), *(f"{outer}$" for outer in borrowed))
        parameters = tuple(Parameter(converter.names[parameter]) for parameter in given)
        for label, result in zip(labels, results):
            equation, body = Equation(tree.Name((converter.names[key(result)],))), converter.model.copy()
            body.name = label
            if label != labels[0]:
                _keep_only_causes(body, key(converter.names[key(result)]))
            file.model.macros.append(Macro(label, parameters, equation, body, (), Place(file.label, section.line)))


def _keep_only_causes(body: Model, result: str) -> None:
    """A call expands all of a macro's body, so that of a further output holds only what the output needs."""

    def causes(name: str) -> set[str]:
        variable = body.variables[name]
        flows = (*variable.inflows, *variable.outflows) if isinstance(variable, Stock) else ()
        return body.variables.keys() & {*variable.mentioned, *map(key, flows)}

    for name in body.variables.keys() - reached([result], causes):
        del body.variables[name]


def _from_equation(at: VensimTranslator, node: Expression, is_stock: bool) -> Translated:
    """Where one function is the whole of the equation, the variable itself holds the state."""
    arguments = arguments_of(node)
    call = (called(node), len(arguments))
    is_whole = not at.left or any(pointer.along for pointer in at.bindings.values())
    if call == ("with lookup", 2) and isinstance(arguments[1], LookupPoints):
        return Translated(Definition(Equation.of(at.translate(arguments[0])), arguments[1].curve))
    if is_stock or (call == ("active initial", 2) and is_whole):
        first, second = map(at.translate, arguments[::-1] if is_stock else arguments)
        return Translated(Definition(Equation.of(first)), second)
    if call == ("sample if true", 3):
        # Vensim counts it as a level: it may use its own last value, and stocks start from its initial one.
        initial = at.translate(arguments[2])
        held = tree.call("PREVIOUS", tree.Name(("SELF",)), initial)
        at = replace(at, own_value=held)
        if is_whole:
            test, value = map(at.translate, arguments[:2])
            return Translated(Definition(Equation.of(tree.if_then_else(test, value, held))), initial)
    return Translated(Definition(Equation.of(at.translate(node))))
