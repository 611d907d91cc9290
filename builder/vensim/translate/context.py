"""What the equations of a Vensim file share while they are translated."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from builder.edits.declaring import valid_name
from builder.equations import tree
from builder.equations.tree import Expression
from builder.errors import Fault, ModelError, Remark
from builder.linked_files import LinkFinder
from builder.model.data_rules import NOT_AVAILABLE, Rule
from builder.model.variables import Place, Variable
from builder.names import free_name, key
from builder.public_model import Model
from builder.vensim.data.datasets import Datasets
from builder.vensim.data.sources import Sources
from builder.vensim.data.spreadsheets import Spreadsheets
from builder.vensim.parse.constants import GET_LOOKUPS, RUN_SPECS, Constants
from builder.vensim.parse.entries import Component, Parsed, Section
from builder.vensim.parse.ranges import SubscriptRange
from builder.vensim.parse.syntax import LookupPoints, VensimName, called
from builder.vensim.translate.functions import Library

NOISE_SEED = "noise seed"
RESERVED = frozenset({"time", "dt", "starttime", "stoptime", "self", "nan", "inf"})
# The builtins that translations call. A lookup or macro of such a name would hide one.
_CALLED = frozenset({
    "int", "init", "previous", "lookup", "smth1", "smth3", "smthn", "delay", "delayn", "gammaln", "safediv", "rank",
    "allocate", "random", "normal", "exprnd", "sum", "prod", "min", "max", "abs", "ln", "triangular", "poisson",
    "binomial", "beta", "gamma", "weibull", "round", "negbinomial", "normalpink", "step", "ramp",
})  # fmt: skip
# In the order by which DATASUMMARY numbers them.
SUMMARIES = ("first time", "last time", "total points", "min", "max", "mean", "stdv", "median")
# The functions that read the points of the data variable that is their first argument.
POINT_READERS = frozenset(f"get data {what}" for what in ("at time", "between times", *SUMMARIES))

# The functions that need their arguments as written. Each has its number of arguments, and its translation, which
# takes the translator, the function's name and then those arguments.
SpecialFunctions = Mapping[str, tuple[int, Callable[..., Expression]]]


class MacroSignatures:
    """Our macros have one result and see nothing of the model, unlike Vensim's.

    So each further output becomes a macro of its own, and each variable read as `name$` a further parameter.
    `names` has our names for each of Vensim's macros: first for its result, and then for each further output.
    """

    def __init__(self, parsed: Parsed, names: Mapping[str, Sequence[str]]) -> None:
        self._main, self._sections, self.names = parsed.main, parsed.macros, names
        self._uses = {name: macro.names_used() for name, macro in self._sections.items()}

    def name_of(self, macro: str, output: int) -> str:
        if output and self._draws(macro):
            raise ModelError("a macro with both several outputs and random draws is not supported")
        return self.names[macro][output]

    def _reached(self, macro: str) -> set[str]:
        """The names in the macro and in those that it calls."""
        called = [macro]
        for name in called:
            called += (self._uses[name] & self._uses.keys()) - set(called)
        return {used for name in called for used in self._uses[name]}

    def _draws(self, macro: str) -> bool:
        return any(name.startswith("random ") for name in self._reached(macro) - self._sections[macro].elements.keys())

    def borrowed_by(self, macro: str) -> list[str]:
        """The model's variables that the macro reads, directly or through other macros."""
        wanted = {name[:-1] for name in self._reached(macro) if name.endswith("$")}
        if self._draws(macro):
            wanted.add(NOISE_SEED)
        variables = self._main.elements
        return sorted(
            name for name in wanted - RUN_SPECS.keys() if name in variables and not variables[name].components[0].left
        )


class FileContext:
    """What a model and its macros share. `label` names the file in messages, and `taken` has the keys of its names.

    `aliases` gives the file that each indirect name, such as `?data`, stands for.
    """

    def __init__(
        self, label: str, model: Model, parsed: Parsed, taken: set[str], finder: LinkFinder, aliases: dict[str, str]
    ) -> None:
        self.label, self.model, self.parsed, self._taken = label, model, parsed, taken
        self.warnings: dict[Fault, None] = {}
        # The faults of the variables that are in the model but cannot run.
        self.faults: list[Fault] = []
        self._used = {name for section in parsed.sections for name in section.names_used()}
        self.datasets = Datasets(finder, model.time_units)
        sheets = Spreadsheets(finder, aliases, self.warn)
        self.sources = Sources(sheets, self.datasets, parsed.texts, parsed.ranges, self.fresh)
        self.ranges = self.sources.ranges
        self._taken |= {*self.ranges.by_key, *self.ranges.spellings}
        self.library = Library(model, self.fresh)
        self.macros = MacroSignatures(parsed, {name: self._macro_names(macro) for name, macro in parsed.macros.items()})

    def _macro_names(self, macro: Section) -> list[str]:
        return [self.usable(macro.name, called=True), *(self.fresh(f"{macro.name} {name}") for name in macro.outputs)]

    def is_used(self, name: str) -> bool:
        return name in self._used or f"{name}$" in self._used

    @cached_property
    def expects_gaps(self) -> bool:
        """Whether any equation mentions :NA:, which is what Vensim gives for data that no dataset holds."""
        parts = (part for section in self.parsed.sections for part in section.components())
        return any(tree.Number(NOT_AVAILABLE) in tree.walk(part.right) for part in parts)

    def warn(self, cause: str, variable: str | None = None) -> None:
        self.warnings[Fault(cause, variable, self.label)] = None

    def fresh(self, name: str) -> str:
        """A name that nothing in the file has."""
        unused = free_name(name, self._taken)
        self._taken.add(key(unused))
        return unused

    def usable(self, name: str, *, called: bool = False) -> str:
        """The name itself, unless it means something else in our equations."""
        if key(name) not in RESERVED and not (called and key(name) in _CALLED):
            return valid_name(name)
        renamed = self.fresh(f"{name} variable")
        self.warn(Remark(f"the name is that of a builtin, so here it is '{renamed}'"), name)
        return renamed


class DataVariables:
    """Which variables of a section are data, and which of those must keep their points."""

    def __init__(self, section: Section, constants: Constants) -> None:
        self._section, self._constants = section, constants
        self.names = {
            name
            for name, element in section.elements.items()
            if any(part.rule is not None for part in element.components)
        }

    def used_in(self, node: Expression) -> list[VensimName]:
        return [part for part in tree.walk(node) if isinstance(part, VensimName) and part.key in self.names]

    def is_plain(self, name: str, component: Component) -> bool:
        """Whether working the equation out at every step gives the same, so that it can stay an ordinary one."""
        return name not in self.read_by_points and self._scales_one_series(component)

    def _scales_one_series(self, component: Component) -> bool:
        used = self.used_in(component.right)
        rules = {part.rule for series in used for part in self._section.elements[series.key].components}
        return len(used) == 1 and rules | {component.rule} == {Rule.INTERPOLATE} and self._is_linear(component.right)

    def _is_linear(self, node: Expression) -> bool:
        varies = self._constants.varies
        if not varies(node) or isinstance(node, VensimName):
            return not varies(node) or bool(self.used_in(node))
        if isinstance(node, tree.Chain) and node.operators[0] in ("*", "/"):
            changing = [operator for operator, term in zip(("*", *node.operators), node.operands) if varies(term)]
            return changing == ["*"] and all(map(self._is_linear, node.operands))
        operator = node.operators[0] if isinstance(node, tree.Chain) else getattr(node, "operator", "")
        return operator in ("+", "-") and all(map(self._is_linear, node.children()))

    @cached_property
    def read_by_points(self) -> set[str]:
        """The data whose points an equation reads, and not only their value at each step."""
        pending = []
        for part in self._section.components():
            if part.rule is not None and not self._scales_one_series(part):
                pending += self.used_in(part.right)
            for node in tree.walk(part.right):
                if called(node) in POINT_READERS and node.children():
                    pending += self.used_in(node.children()[0])
        found: set[str] = set()
        for series in pending:
            if series.key not in found:
                found.add(series.key)
                for part in self._section.elements[series.key].components:
                    pending += self.used_in(part.right)
        return found


class Shift(NamedTuple):
    """The stock takes the name `hidden`. Its own name goes to a converter, whose equation is `shifted`."""

    hidden: str
    shifted: Expression
    axes: tuple[SubscriptRange, ...]


class SectionContext:
    """What the equations of the model, or of one macro, share. Their variables are added to `model`.

    `borrowed` are the model's variables that a macro reads, as `name$`.
    """

    def __init__(
        self, file: FileContext, section: Section, model: Model, borrowed: Sequence[str], special: SpecialFunctions
    ) -> None:
        self.file, self.section, self.model, self.ranges = file, section, model, file.ranges
        self.is_macro, self.special_functions = bool(section.name), special
        self.constants = Constants(section, file.parsed.macros, file.sources.numbers)
        self.data = DataVariables(section, self.constants)
        self.elements = {name: element for name, element in section.elements.items() if name not in RUN_SPECS}
        self.lookups = {name for name, element in self.elements.items() if all(map(is_lookup, element.components))}
        # What can be looked up. In Vensim's export, that includes variables with a value of their own.
        self.curves = self.lookups
        self.names = {
            key(name): file.usable(name) for name in (*section.parameters, *(f"{outer}$" for outer in borrowed))
        }
        self.names |= {
            name: file.usable(self.elements[name].name, called=name in self.lookups) for name in self.elements
        }
        self.axes: dict[str, tuple[SubscriptRange, ...]] = {}
        self.shifts: dict[str, Shift] = {}
        self._helpers: dict[Hashable, str] = {}
        # For each helper array of a sum's terms, the ranges of the left side along which the terms differ.
        self.term_ranges: dict[Hashable, list[str]] = {}
        self.line = section.line  # of the equation that is being translated

    def is_stock(self, name: str) -> bool:
        parts = self.elements[name].components if name in self.elements else []
        return {(called(part.right), len(part.right.children())) for part in parts} == {("integ", 2)}

    def in_the_model(self, name: str) -> VensimName:
        """How this section refers to a variable of the model itself."""
        return VensimName(f"{name}$" if self.is_macro else name)

    def helper(self, purpose: Hashable, name: str, make: Callable[[str], Variable]) -> str:
        """The name of an added variable, which is made only once for each purpose."""
        if purpose not in self._helpers:
            variable = make(self.file.fresh(name))
            variable.replace_fields(place=Place(self.file.label, self.line))
            self._helpers[purpose] = self.model.add(variable).name
        return self._helpers[purpose]


def is_lookup(component: Component) -> bool:
    return isinstance(component.right, LookupPoints) or called(component.right) in GET_LOOKUPS
