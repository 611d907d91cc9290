"""The entries of a `.mdl` file, sorted into variables, subscript ranges and macros."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from builder import limits
from builder.arguments import finite_number
from builder.equations import tree
from builder.equations.tree import Expression
from builder.errors import Fault, ModelError
from builder.model.data_rules import Rule
from builder.names import key
from builder.vensim.parse.grammar import BRACKETED, UNFINISHED, parse_points, parse_right_side, split_list
from builder.vensim.parse.syntax import FromDataset, Invocation, names_in, plain
from builder.vensim.parse.text import NAME, QUOTED, MdlEntry

_LEFT_SIDE = re.compile(
    rf"(?P<name>{NAME})\s*+(?P<subscripts>{BRACKETED})?\s*+"
    rf"(?::EXCEPT:(?P<exceptions>(?:[\s,]*+{BRACKETED})++))?\s*+"
    r"(?::(?P<rule>INTERPOLATE|HOLD[ _]+BACKWARD|LOOK[ _]+FORWARD|RAW):)?\s*+"
    r"(?P<sign>:IS:|:TEST[ _]+INPUT:|:THE[ _]+CONDITION:|:=|==?|<->|:|(?=\()|$)\s*+(?P<right>.*)",
    re.IGNORECASE | re.DOTALL,
)
_MACRO = re.compile(rf":MACRO:\s*({NAME})\s*\(((?:{QUOTED}|[^:\"])*+)(?::(.*))?(?<=\))", re.IGNORECASE)
_ELEMENTS = re.compile(rf"((?:{QUOTED}|'[^']*+'(?=\s*[,)])|(?!->)[^\"])*+)(?:->(.*))?", re.DOTALL)
_MAPPING = re.compile(rf"\(\s*({NAME})\s*:((?:{QUOTED}|\([^()]*+\)|[^()\"])*+)\)|({NAME})")
_NUMBERED = re.compile(r"\(\s*([^-]*[^-0-9])([0-9]{1,9})\s*-\s*([^-]*[^-0-9])([0-9]{1,9})\s*\)")
_GET_CALL = re.compile(r"GET[ _][\w ]+\(", re.IGNORECASE)
_RANGE = re.compile(r"\[([^\[\],]*),([^\[\],]*)(?:,[^\[\]]*)?\]$")

RightSideParser = Callable[[str], Expression]


@dataclass(eq=False)
class Component:
    """One equation of a variable. `left` holds the subscripts of its left side. Only data have a `rule`."""

    line: int
    left: tuple[str, ...]
    right: Expression
    exceptions: tuple[tuple[str, ...], ...] = ()
    rule: Rule | None = None


@dataclass
class Declared:
    name: str
    components: list[Component] = field(default_factory=list)
    units: str = ""
    limits: tuple[float | None, float | None] = (None, None)
    documentation: str = ""

    @property
    def line(self) -> int:
        return self.components[0].line


class DeclaredRange(NamedTuple):
    """`parts` are its elements and subranges, the name of the range that it copies, or the call that reads them.

    Each mapping is the range mapped to, and the order of that range's parts if one is given.
    """

    name: str
    line: int
    parts: tuple[str, ...] | str | Invocation
    mappings: tuple[tuple[str, tuple[str, ...]], ...] = ()


class RealityCheck(NamedTuple):
    """A constraint or a test input, with the subscripts of its left side and the text of its right side."""

    name: str
    left: tuple[str, ...]
    text: str
    is_test_input: bool


@dataclass
class Section:
    """The model itself, or one macro."""

    name: str = ""
    line: int = 1
    parameters: list[str] = field(default_factory=list)
    outputs: list[str] = field(default_factory=list)
    elements: dict[str, Declared] = field(default_factory=dict)
    reality_checks: list[RealityCheck] = field(default_factory=list)

    def declare(self, name: str, component: Component) -> Declared:
        element = self.elements.setdefault(key(name), Declared(name))
        # Where an equation does not fit the sketch, Vensim writes an A FUNCTION OF ahead of it, and runs the equation.
        previous = element.components[-1] if element.components else None
        if previous and previous.left == component.left and previous.right == tree.Unfinished(UNFINISHED):
            element.components.pop()
        element.components.append(component)
        return element

    def components(self) -> list[Component]:
        return [part for element in self.elements.values() for part in element.components]

    def names_used(self) -> set[str]:
        return {name for part in self.components() for name in names_in(part.right)}


@dataclass
class Parsed:
    main: Section = field(default_factory=Section)
    macros: dict[str, Section] = field(default_factory=dict)
    ranges: list[DeclaredRange] = field(default_factory=list)
    texts: dict[str, str] = field(default_factory=dict)

    @property
    def sections(self) -> tuple[Section, ...]:
        return (self.main, *self.macros.values())


def parse_entries(entries: Iterable[MdlEntry], parse: RightSideParser = parse_right_side) -> Parsed:
    """A right side that cannot be read becomes `Unfinished`. Any other fault is raised."""
    parsed, faults = Parsed(), []
    section = parsed.main
    for entry in entries:
        try:
            if entry.equation.upper() == ":END OF MACRO:":
                section = parsed.main
            elif macro := _MACRO.fullmatch(entry.equation):
                names = (
                    [plain(name) for name in split_list((part or "").removesuffix(")"))] for part in macro.group(2, 3)
                )
                section = Section(plain(macro[1]), entry.line, *names)  # type: ignore[arg-type]
                parsed.macros[key(section.name)] = section
            else:
                _take(entry, section, parsed, parse)
        except ModelError as error:
            name = re.match(NAME, entry.equation)
            faults += [fault.at(name and plain(name[0])[:80], line=entry.line) for fault in error.faults]
    if section is not parsed.main:
        faults.append(Fault("the macro has no :END OF MACRO:", section.name, line=section.line))
    if faults:
        raise ModelError(faults)
    return parsed


def _take(entry: MdlEntry, section: Section, parsed: Parsed, parse: RightSideParser) -> None:
    found = _LEFT_SIDE.fullmatch(entry.equation)
    if not found or not key(name := plain(found["name"])):
        raise ModelError(f"this is not the left side of a Vensim equation: {entry.equation[:60]}")
    sign, text = found["sign"].upper(), found["right"]
    left = split_list(found["subscripts"][1:-1]) if found["subscripts"] else ()
    if sign.startswith(":T"):
        text += " :EXCEPT:" if found["exceptions"] else ""
        section.reality_checks.append(RealityCheck(name, left, text, sign.startswith(":TEST")))
    elif sign == ":IS:":
        parsed.texts[key(name)] = text.removeprefix("'").removesuffix("'")
    elif sign in (":", "<->"):
        parsed.ranges.append(_declared_range(name, entry.line, text, is_copy=sign == "<->"))
    else:
        excepted = re.findall(BRACKETED, found["exceptions"]) if found["exceptions"] else ()
        exceptions = tuple(split_list(part[1:-1]) for part in excepted)
        component = Component(entry.line, left, _right_side(sign, text, parse), exceptions)
        if found["rule"] or sign == ":=" or not (sign or text):
            component.rule = Rule[key(found["rule"] or "interpolate").upper().replace(" ", "_")]
        element = section.declare(name, component)
        element.documentation = entry.doc or element.documentation
        if entry.units:
            element.units, element.limits = _units_and_range(entry.units)
        calls = [node for node in tree.walk(component.right) if isinstance(node, Invocation)] if ":" in text else []
        for call in calls:
            for number, output in enumerate(call.outputs, 1):
                section.declare(
                    output.spelling,
                    replace(component, left=output.subscripts or left, right=replace(call, output=number)),
                )


def _right_side(sign: str, text: str, parse: RightSideParser) -> Expression:
    try:
        if not sign and not re.match(r"\(\s*GET", text, re.IGNORECASE):
            return parse_points(text) if text else FromDataset()
        return parse(text)
    except ModelError as error:
        return tree.Unfinished(error.faults[0].cause)


def _declared_range(name: str, line: int, text: str, *, is_copy: bool) -> DeclaredRange:
    found = _ELEMENTS.fullmatch(text)
    if not found or not found[1].strip():
        raise ModelError("a subscript range is a list of elements, such as age: young, old")
    mappings = tuple((target or whole, _elements(order)) for target, order, whole in _MAPPING.findall(found[2] or ""))
    if is_copy:
        return DeclaredRange(name, line, found[1].strip(), mappings)
    if _GET_CALL.match(found[1]) and isinstance(call := parse_right_side(found[1]), Invocation):
        return DeclaredRange(name, line, call, mappings)
    return DeclaredRange(name, line, _elements(found[1]), mappings)


def _elements(text: str) -> tuple[str, ...]:
    elements: list[str] = []
    for item in filter(None, split_list(text)):
        if re.fullmatch(NAME, item):
            elements.append(item)
            continue
        ends = _NUMBERED.fullmatch(item)
        if not ends or key(ends[1]) != key(ends[3]) or int(ends[2]) > int(ends[4]):
            raise ModelError(f"{item[:60]} is neither a name nor a numbered range such as (age1-age9)")
        numbers = range(int(ends[2]), int(ends[4]) + 1)
        if len(numbers) > limits.UNROLLED_ELEMENTS:
            raise ModelError(f"{item[:60]} has over {limits.UNROLLED_ELEMENTS:,} elements")
        elements += [ends[1] + str(number).zfill(len(ends[2])) for number in numbers]
    return tuple(elements)


def _units_and_range(text: str) -> tuple[str, tuple[float | None, float | None]]:
    found = _RANGE.search(text)
    if not found:
        return " ".join(text.split()), (None, None)
    return " ".join(text[: found.start()].split()), (finite_number(found[1]), finite_number(found[2]))
