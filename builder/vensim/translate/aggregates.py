"""Vensim's SUM, PROD, VMIN, VMAX and VECTOR SELECT, which run over every range marked with `!`."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from builder.equations import tree
from builder.equations.equation import Equation
from builder.equations.tree import Expression, if_then_else
from builder.errors import ModelError
from builder.model.variables import Converter, Definition, Variable
from builder.vensim.parse.ranges import SubscriptRange
from builder.vensim.parse.syntax import Invocation, VensimName, called
from builder.vensim.translate.expressions import NeedsElements, Pointer, VensimTranslator, bind_each, binding_key
from builder.vensim.translate.tabulation import Translated, definition_fields, tabulate

Term = Callable[[VensimTranslator], Expression]

_BUILTINS = {"sum": "SUM", "prod": "PROD", "vmin": "MIN", "vmax": "MAX"}
_PER_ELEMENT = ("abs", "exp", "ln", "sqrt", "int", "sin", "cos", "tan")
_MOST_WRITTEN_OUT = 40
_NAN, _INF = tree.number(math.nan), tree.number(math.inf)


def reduction(at: VensimTranslator, name: str, operand: Expression) -> Expression:
    return _over_marks(at, _BUILTINS[name], [operand], lambda inner: inner.translate(operand))


def _marked(node: Expression) -> Iterator[VensimName]:
    """The references that have a subscript marked with `!`, except those inside a nested aggregate."""
    if isinstance(node, VensimName):
        if _marks(node):
            yield node
    elif called(node) == "vector select":
        yield from (reference for operand in node.children()[2:] for reference in _marked(operand))
    elif called(node) not in _BUILTINS:
        if isinstance(node, Invocation):
            yield from _marked(node.function)
        for operand in node.children():
            yield from _marked(operand)


def _marks(reference: VensimName) -> list[str]:
    return [binding_key(name) for name in (reference.key, *reference.subscripts) if name.endswith("!")]


def _all_marks(*nodes: Expression) -> list[str]:
    return list(dict.fromkeys(mark for node in nodes for reference in _marked(node) for mark in _marks(reference)))


def _over_marks(at: VensimTranslator, builtin: str, nodes: Sequence[Expression], term: Term) -> Expression:
    """Aggregate `term` over the marked ranges: with `*` subscripts where those mean the same, else term by term."""
    marks, ranges = _all_marks(*nodes), at.section.ranges
    wild = {mark: Pointer(span.keys, span, wild=True) for mark in marks if (span := ranges.find(mark))}
    if not marks or len(wild) < len(marks):
        raise ModelError(f"{builtin} needs a subscript range marked with !, such as x[age!]")
    references = [reference for node in nodes for reference in _marked(node)]
    if not _repeats(at, marks) and all(part.subscripts and _marks(part) == marks for part in references):
        shapes = {
            tuple(axis for axis, name in zip(at.axes(reference), reference.subscripts) if name.endswith("!"))
            for reference in references
        }
        if len(marks) == 1 or len(shapes) == 1:
            with suppress(NeedsElements):
                if _is_plain(whole := term(at.binding(wild))):
                    return tree.call(builtin, whole)
    return term_by_term(at, builtin, marks, term, *nodes)


def _is_plain(term: Expression) -> bool:
    """Whether each wildcard stands for one element at a time, as a mark does; in MAX(a[*], 0) it may not."""
    if isinstance(term, tree.Call) and term.function.keys[0] not in _PER_ELEMENT:
        is_reduction = term.function.keys[0].upper() in _BUILTINS.values() and len(term.arguments) == 1
        return is_reduction or not any(isinstance(node, tree.Wildcard) for node in tree.walk(term))
    return all(map(_is_plain, term.children()))


def term_by_term(at: VensimTranslator, builtin: str, marks: Sequence[str], term: Term, *of: Expression) -> Expression:
    """The aggregate with every term written out or, if there are many, over a helper array of the terms."""
    at = _outside_sums(at)
    if _size(at, marks) > _MOST_WRITTEN_OUT and _may_have_helper(at, marks):
        # The helper may be at fault only for an element that is excepted. Any other fault will be met again.
        with suppress(ModelError):
            return tree.call(builtin, _helper_terms(at, marks, term, *of))
    return _combined(builtin, [term(at.binding(bindings)) for _, bindings in bind_each(marks, at.section.ranges)])


def _outside_sums(at: VensimTranslator) -> VensimTranslator:
    return replace(at, bindings={name: pointer for name, pointer in at.bindings.items() if not name.endswith("!")})


def _may_have_helper(at: VensimTranslator, marks: Sequence[str]) -> bool:
    are_ranges = all(map(at.section.ranges.find, marks))
    return are_ranges and not at.writes_sums_out and not _repeats(at, [*at.bindings, *marks])


def _helper_terms(at: VensimTranslator, marked: Sequence[str], term: Term, *of: Expression) -> Expression:
    """A slice of a helper array that holds each term of a sum. Its operands `of` tell it from sums that begin alike."""
    section = at.section
    outer = [subscript for subscript in at.bindings if subscript not in map(binding_key, marked)]
    corner = VensimTranslator(section, at.owner, (), next(bind_each((*outer, *marked), section.ranges))[1])
    first = term(corner)
    purpose = (at.owner, section.line, tuple(corner.bindings), first, of)

    def changes_along(subscript: str) -> bool:
        others = section.ranges.elements(subscript)[1:]
        return any(term(corner.binding({subscript: Pointer((other,))})) != first for other in others)

    # Where a sum is the same for all the elements of a range, the helper has no such dimension.
    if purpose not in section.term_ranges:
        section.term_ranges[purpose] = list(filter(changes_along, outer))
    kept = section.term_ranges[purpose]
    axes: list[SubscriptRange] = []
    for subscript in (*kept, *marked):
        axes.append(section.ranges.distinct(section.ranges.by_key[binding_key(subscript).removesuffix("!")], axes))
    inner = replace(corner, left=(*kept, *marked))

    def make(name: str) -> Variable:
        written = tabulate(inner, axes, lambda bound: Translated(Definition(Equation.of(term(bound)))))
        return Converter(name=name, **definition_fields(axes, written))

    name = section.helper(purpose, f"{at.owner} terms", make)
    indices = [at.bindings[subscript].index(axis) for subscript, axis in zip(kept, axes)]
    return tree.Subscript(tree.Name((name,)), (*indices, *[tree.Wildcard()] * len(marked)))


def _repeats(at: VensimTranslator, subscripts: Sequence[str]) -> bool:
    """A range that repeats an element is no dimension, so a sum that involves one is written out."""
    return any(span.repeats for name in subscripts if (span := at.section.ranges.find(name)))


def _size(at: VensimTranslator, marks: Sequence[str]) -> int:
    return math.prod(len(at.section.ranges.elements(mark)) for mark in marks)


def _combined(builtin: str, terms: Sequence[Expression]) -> Expression:
    if len(terms) == 1:
        return terms[0]
    if builtin in ("SUM", "PROD"):
        return tree.chain(("+" if builtin == "SUM" else "*",) * (len(terms) - 1), tuple(terms))
    half = len(terms) // 2
    return tree.call(builtin, _combined(builtin, terms[:half]), _combined(builtin, terms[half:]))


def select(
    at: VensimTranslator,
    name: str,
    weight: Expression,
    value: Expression,
    missing: Expression,
    action: Expression,
    errors: Expression,
) -> Expression:
    """VECTOR SELECT. Where Vensim would stop with an error, the value is NaN."""
    weight_marks = _all_marks(weight)
    # Each of the eleven actions would be written out term by term, so they share two helper arrays.
    is_shared = at.section.constants.varies(action) and weight_marks != _all_marks(value)
    slices = _weights_and_values(_outside_sums(at), weight, value) if is_shared else None

    def over(builtin: str, otherwise: object, term: Callable[[Expression, Expression], Expression]) -> Expression:
        if slices:
            return tree.call(builtin, if_then_else(slices[0], term(*slices), tree.as_expression(otherwise)))

        def chosen(inner: VensimTranslator) -> Expression:
            given = inner.translate(weight)
            return if_then_else(given, term(given, inner.translate(value)), tree.as_expression(otherwise))

        return _over_marks(at, builtin, [weight, value], chosen)

    def is_chosen(inner: VensimTranslator) -> Expression:
        return tree.binary("<>", inner.translate(weight), tree.number(0))

    count = _over_marks(at, "SUM", [weight], is_chosen) if weight_marks else is_chosen(at)
    if others := [mark for mark in _all_marks(value) if mark not in weight_marks]:
        count = count * _size(at, others)

    def acted(code: int) -> Expression:
        if code == 5:
            return over("PROD", 1, lambda given, x: x**given)
        builtin, otherwise = (("SUM", 0), ("PROD", 1), ("MIN", _INF), ("MAX", -_INF), ("SUM", 0))[code % 6]
        total = over(builtin, otherwise, lambda given, x: given * x if code < 5 else x)
        return total / count if code % 6 == 4 else total

    def checked(code: int) -> Expression:
        return {0: tree.number(0), 1: count < 1, 2: count > 1, 3: tree.binary("<>", count, tree.number(1))}[code]

    result = if_then_else(count > 0, _by_code(at, action, 11, acted), at.translate(missing))
    return result if errors == tree.Number(0) else if_then_else(_by_code(at, errors, 4, checked), _NAN, result)


def _weights_and_values(at: VensimTranslator, weight: Expression, value: Expression) -> list[Expression] | None:
    """A slice of a helper array for each. Both read the weight, so it must be a variable, and not a draw."""

    def selected(inner: VensimTranslator) -> Expression:
        # A value that is not selected may be infinite, of which a run would warn.
        return if_then_else(inner.translate(weight), inner.translate(value), tree.ZERO)

    marks = _all_marks(weight, value)
    if isinstance(weight, VensimName) and _may_have_helper(at, marks):
        with suppress(ModelError):
            values = _helper_terms(at, marks, selected, weight, value)
            return [_helper_terms(at, marks, lambda inner: inner.translate(weight), weight), values]
    return None


def _by_code(at: VensimTranslator, code: Expression, count: int, meaning: Callable[[int], Expression]) -> Expression:
    """Choose `meaning(code)` for a numbered option. A constant code gets only its current meaning, and else NaN."""
    constants = at.section.constants
    known = None if constants.varies(code) else constants.value(code)
    if known is not None and known not in range(count):
        raise ModelError(f"VECTOR SELECT has no action {known:g}")
    if known is not None and isinstance(code, tree.Number):
        return meaning(int(known))
    result = _NAN
    options = range(count) if known is None else [int(known)]
    for option in reversed(options):
        result = if_then_else(tree.binary("=", at.translate(code), tree.number(option)), meaning(option), result)
    return result
