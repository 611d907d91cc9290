"""Vensim's Reality Checks, as expectations. Vensim forces a constraint's condition, and tests its consequence."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import product
from urllib.parse import unquote

from builder.equations import tree
from builder.equations.equation import Equation
from builder.equations.tree import Expression
from builder.errors import ModelError, Remark, located
from builder.model.expectations import Expectation
from builder.names import element_label, key
from builder.portable.expectations import from_json
from builder.vensim.parse.entries import RealityCheck
from builder.vensim.parse.grammar import parse_right_side
from builder.vensim.parse.syntax import Invocation, VensimName, called
from builder.vensim.translate.context import SectionContext
from builder.vensim.translate.expressions import VensimTranslator, bind_each

# In the comment of a group, this begins the line of an expectation that is no Reality Check.
MARK = "sd-models expects: "
RECORD = re.compile(rf"{MARK}((?:\\[ \t]*\n|[^|\n])*)")
# The arguments of each function between the basis and the optional start and duration.
_SHAPES = {"rc step": 1, "rc ramp": 2, "rc decay": 1, "rc grow": 1}
_LIMITS = {"<": "MIN", "<=": "MIN", ">": "MAX", ">=": "MAX"}
_TIME = tree.Name(("TIME",))
# A comparison that is to be made true, at its place in the model.
_Forced = tuple[VensimTranslator, tree.Chain]


def read_reality_checks(section: SectionContext) -> None:
    """A constraint gives an expectation for each of its elements, and for each side of an :OR: in its condition."""
    found: list[Expectation] = []
    for check in section.section.reality_checks:
        if check.is_test_input:
            continue
        try:
            found += list(_expectations(section, check))
        except ModelError as error:
            cause = f"this Reality Check cannot be tested: {error.faults[0].cause}"
            section.file.warn(Remark(cause), check.name)
            found.append(Expectation(check.name, Equation(f"{{{check.text.strip()}}}"), "all").untestable(cause))
    section.model.replace_fields(expectations=tuple(found))


def recorded_expectations(equations: str) -> Iterator[Expectation]:
    """Those that we saved in the file. Vensim may have broken their lines with a backslash."""
    for found in RECORD.finditer(equations):
        with located(line=equations.count("\n", 0, found.start(1)) + 1):
            yield from_json(unquote(re.sub(r"\\[ \t]*\n\t*", "", found[1])))


def _expectations(section: SectionContext, check: RealityCheck) -> Iterator[Expectation]:
    if keyword := re.search(r":(CROSSING|AT[ _]+LEAST[ _]+ONCE|IGNORE|EXCEPT):", check.text, re.IGNORECASE):
        raise ModelError(f"{keyword[0]} is not supported")
    condition, *consequences = re.split(":IMPLIES:", check.text, flags=re.IGNORECASE)
    if len(consequences) != 1 or section.is_macro:
        raise ModelError("a constraint stands outside any macro, and has one :IMPLIES:")
    for elements, bindings in bind_each(check.left, section.ranges):
        at = VensimTranslator(section, check.name, check.left, bindings, writes_sums_out=True)
        name = element_label(check.name, tuple(section.ranges.spellings[element] for element in elements))
        consequence = Equation(_consequence(at, parse_right_side(consequences[0])))
        ways = _ways(at, parse_right_side(condition)) if condition.strip() else [[]]
        for number, way in enumerate(ways, 1):
            yield Expectation(f"{name} ({number})" if len(ways) > 1 else name, consequence, "all", held=_held(way))


def _ways(at: VensimTranslator, node: Expression) -> list[list[_Forced]]:
    """Each set of comparisons that makes the condition true."""
    if isinstance(node, VensimName):
        return [[_test_input(at, node)]]
    if isinstance(node, tree.Chain) and node.operators[0] == "OR":
        return [way for part in node.operands for way in _ways(at, part)]
    if isinstance(node, tree.Chain) and node.operators[0] == "AND":
        choices = product(*(_ways(at, part) for part in node.operands))
        return [[forced for way in choice for forced in way] for choice in choices]
    return [[(at, _comparison(at, node))]]


def _comparison(at: VensimTranslator, node: Expression) -> tree.Chain:
    match node:
        case tree.Chain((sign,), (VensimName(name), _)) if sign in ("=", *_LIMITS) and name in at.section.names:
            return node
    raise ModelError("only a variable, followed by =, < or > and a value, can be forced")


def _test_input(at: VensimTranslator, name: VensimName) -> _Forced:
    wanted = tuple(at.point(subscript).elements[0] for subscript in name.subscripts)
    for check in at.section.section.reality_checks:
        if check.is_test_input and key(check.name) == name.key:
            for elements, bindings in bind_each(check.left, at.section.ranges):
                if elements == wanted:
                    inner = VensimTranslator(at.section, check.name, check.left, bindings, writes_sums_out=True)
                    return inner, _comparison(inner, parse_right_side(check.text))
    raise ModelError(f"there is no test input '{element_label(name.spelling, wanted)}'")


def _held(way: list[_Forced]) -> tuple[tuple[Equation, Equation], ...]:
    """As in Vensim, an inequality leaves a variable alone where it is true, and is an equality elsewhere."""
    held: dict[Expression, Expression] = {}
    for at, comparison in way:
        (sign,), (left, right) = comparison.operators, comparison.operands
        name = at.translate(left)
        own = held.get(name, name)
        is_active, value = _path(at, right) if called(right) in _SHAPES else (None, at.translate(right))
        value = tree.call(_LIMITS[sign], own, value) if sign in _LIMITS else value
        held[name] = value if is_active is None else tree.if_then_else(is_active, value, own)
    return tuple((Equation(name), Equation(value)) for name, value in held.items())


def _consequence(at: VensimTranslator, node: Expression) -> Expression:
    if isinstance(node, tree.Chain) and node.operators[0] in ("AND", "OR"):
        return tree.with_children(node, lambda part: _consequence(at, part))
    if isinstance(node, tree.Chain) and called(node.operands[-1]) in [f"{shape} check" for shape in _SHAPES]:
        is_active, value = _path(at, node.operands[-1])
        compared = tree.Chain(node.operators, (*map(at.translate, node.operands[:-1]), value))
        return tree.if_then_else(is_active, compared, tree.number(1))
    return at.translate(node)


def _path(at: VensimTranslator, call: Expression) -> tuple[Expression, Expression]:
    """When an RC function acts, and its value then. Its basis is fixed at the start of the change."""
    assert isinstance(call, Invocation)
    shape, arguments = call.function.key.removesuffix(" check"), list(map(at.translate, call.arguments))
    grace = arguments.pop(0) if arguments and shape != call.function.key else None
    if not 1 + _SHAPES[shape] <= len(arguments) <= 3 + _SHAPES[shape]:
        raise ModelError(f"{call.function.key.upper()} has the wrong number of arguments")
    basis, size, *rest = arguments
    ramp_time = rest.pop(0) if shape == "rc ramp" else None
    if rest:
        start = rest[0]
    elif "rc start time" in at.section.names:
        start = at.translate(VensimName("rc start time"))
    else:
        start = tree.Name(("STARTTIME",)) + tree.Name(("DT",))
    is_active = tree.call("STEP", 1, start if grace is None else start + grace)
    if len(rest) > 1:
        is_active &= ~tree.call("STEP", 1, start + rest[1])
    if ramp_time is not None:
        size = 1 + (size - 1) * tree.if_then_else(
            _TIME - start < ramp_time, (_TIME - start) / ramp_time, tree.number(1)
        )
    elif shape != "rc step":
        size = tree.call("EXP", (start - _TIME) / size if shape == "rc decay" else (_TIME - start) * size)
    return is_active, tree.call("HISTORY", basis, start) * size
