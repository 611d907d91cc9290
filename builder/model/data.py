"""All that a model holds. Modules and macros hold models in their turn."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, MutableMapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from hashlib import blake2b
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeVar

from builder.equations.equation import Equation
from builder.equations.tree import Name
from builder.errors import Fault, ModelError, did_you_mean
from builder.model.dimensions import Dimension
from builder.model.expectations import Expectation
from builder.model.variables import Place, Variable
from builder.names import key
from builder.presentation.data import Presentation

V = TypeVar("V", bound=Variable)


class Connection(NamedTuple):
    """Makes `target` another name for `source`. A bare name belongs to the model that holds the module."""

    target: Name
    source: Name


class Parameter(NamedTuple):
    name: str
    default: Equation | None = None


class UnitDefinition(NamedTuple):
    name: str
    equation: str = ""
    aliases: tuple[str, ...] = ()


class ImportLink(NamedTuple):
    """An import link that was read: its place among the file's links, its file, and the names that head its data."""

    position: int
    resource: str
    headings: tuple[str, ...]


@dataclass(frozen=True)
class Source:
    """The XMILE that a model was read from, kept so that saving loses nothing.

    `document` is the whole file as UTF-8, and `index` is the place of the model's element among the root's children.
    """

    document: bytes = field(repr=False)
    index: int
    faults: tuple[Fault, ...] = ()
    missing_links: tuple[Fault, ...] = ()
    linked_files: tuple[ImportLink, ...] = ()


class ModelData(ABC):
    """The data of the public Model, which adds the methods that edit it.

    Readers fill it directly. The dicts are keyed by `names.key`. The outermost model holds the dimensions and macros of
    its modules too.
    """

    name: str
    # Each is a float, or an Equation.
    start: Any
    stop: Any
    dt: Any
    method: str
    time_units: str
    seed: int | None
    variables: MutableMapping[str, Variable]
    modules: dict[str, Module]
    dimensions: dict[str, Dimension]
    macros: list[Macro]
    unit_definitions: list[UnitDefinition]
    expectations: tuple[Expectation, ...] = ()
    presentation: Presentation = Presentation()
    invalid_index_is_nan: bool = False
    mod_truncates: bool = False
    flows: str = "rate"
    # Where DT does not divide the run, Stella takes the nearest number of steps. Other models stay within stop.
    rounds_steps: bool = False
    # How often the model's own program keeps results, if not every DT. It changes no run here.
    save_interval: float | None = None
    path: Path | None = None
    input_files: tuple[Path, ...] = ()
    # What `load` warned of, for a page that is published later.
    reading_warnings: tuple[str, ...] = ()
    source: Source | None = None
    # The `.mdl` file that it was read from: the record of `builder/vensim`, which alone looks into it.
    vensim_source: Any = None
    # False once an edit has found no coflow, which spares each new flow a search of the model.
    may_have_coflows: bool = True

    def __init__(self, **fields: Any) -> None:
        self.replace_fields(variables={}, modules={}, dimensions={}, macros=[], unit_definitions=[], **fields)

    @abstractmethod
    def _assign(self, variable: Variable, attribute: str, value: Any) -> None:
        """See `variables.Owner`."""

    def replace_fields(self, **values: Any) -> None:
        """Set fields as they are given, with none of an edit's checks and consequences."""
        vars(self).update(values)

    def add(self, variable: V) -> V:
        """Take in a variable that is already made."""
        name = key(variable.name)
        if name in self.variables:
            earlier = self.variables[name]
            where = f" on line {earlier.place.line}" if earlier.place.line else ""
            cause = f"duplicate name: the model already has the {earlier.kind} '{earlier.label}'{where}"
            raise ModelError(cause, variable=variable.label, file=variable.place.file, line=variable.place.line)
        self.variables[name] = variable
        vars(variable)["model"] = self
        return variable

    def find(self, name: str) -> Variable | None:
        """This model's own variable of that name, or None. Modules are not searched.

        Args:
            name: The variable's name.

        Examples:
            >>> sd.load("examples/foxes.stmx").find("wolf") is None
            True
        """
        return self.variables.get(key(name))

    def dimension_named(self, name: str) -> Dimension:
        if key(name) not in self.dimensions:
            hint = did_you_mean(name, (dimension.name for dimension in self.dimensions.values()))
            raise ModelError(f"unknown dimension '{name}'{hint}")
        return self.dimensions[key(name)]

    def copy(self) -> Self:
        """A model that can be changed without changing this one.

        Examples:
            >>> variant = sd.load("examples/foxes.stmx").copy()
            >>> variant["omega"] = 0
        """
        twin = self.sharing_contents()
        twin.replace_fields(
            variables={},
            modules={name: replace(module, model=module.model.copy()) for name, module in self.modules.items()},
            macros=[replace(macro, body=macro.body.copy()) for macro in self.macros],
            dimensions=dict(self.dimensions),
            unit_definitions=list(self.unit_definitions),
        )
        for variable in self:
            twin.add(variable.__copy__())
        return twin

    __copy__ = copy

    def sharing_contents(self) -> Self:
        """A model with settings of its own, but with this one's very variables."""
        twin = object.__new__(type(self))
        twin.replace_fields(**vars(self))
        return twin

    def contents(self) -> tuple[object, ...]:
        """What a model keeps when it becomes a module, which leaves out its name and run specs."""
        return self.variables, self.modules, self.mod_truncates, self.expectations

    def fingerprint(self, *, numbers: bool = True) -> str:
        """A digest of all that decides a run's numbers, but for the seed. It is the same in every process.

        Units, documentation and the diagram are not part of it. Without the `numbers` of constants, it is a digest of
        the model's structure, by which compiled models are kept.
        """
        own = [variable.fingerprint if numbers else variable.structure for variable in self]
        modules = [(part.name, part.wiring, part.model.fingerprint(numbers=numbers)) for part in self.modules.values()]
        macros = [(macro.name, macro.parameters, macro.equation, macro.body.fingerprint()) for macro in self.macros]
        rules: tuple[object, ...] = (self.start, self.stop, self.dt, self.method, self.flows, self.rounds_steps)
        rules += (self.invalid_index_is_nan, self.mod_truncates)
        refusals = [fault.cause for fault in self.source.faults + self.source.missing_links] if self.source else []
        refusals += [cause for macro in self.macros for cause in macro.unsupported]
        rest = repr((modules, macros, self.dimensions, rules, refusals)).encode(errors="surrogatepass")
        return blake2b(b"".join(own) + rest, digest_size=12).hexdigest()

    def __iter__(self) -> Iterator[Variable]:
        return iter(self.variables.values())

    def has_same_definitions(self, other: ModelData) -> bool:
        """Whether the two are equal, but for their presentations."""
        names = "name start stop dt method time_units seed dimensions macros invalid_index_is_nan flows rounds_steps"
        same_settings = all(getattr(self, name) == getattr(other, name) for name in names.split())
        same_units = set(self.unit_definitions) == set(other.unit_definitions)
        return same_settings and same_units and self.contents() == other.contents()


@dataclass(frozen=True, eq=False)
class Module:
    """A model inside another."""

    name: str
    model: ModelData
    connections: tuple[Connection, ...] = ()
    place: Place = field(default_factory=Place)
    # The name that a renamed module has in the file that it was read from.
    read_as: str = ""

    @cached_property
    def mentioned(self) -> frozenset[str]:
        """As for a variable: the keys of all names that its connections may use."""
        ends = {end.keys for connection in self.connections for end in connection}
        return frozenset([keys[-1] for keys in ends] + [".".join(keys) for keys in ends])

    @cached_property
    def wiring(self) -> str:
        """A digest of the connections, of which a large model has thousands."""
        ends = [end.parts for connection in self.connections for end in connection]
        return blake2b(repr(ends).encode(errors="surrogatepass"), digest_size=12).hexdigest()

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Module)
            and (self.name, set(self.connections)) == (other.name, set(other.connections))
            and self.model.contents() == other.model.contents()
        )


@dataclass(frozen=True, eq=False)
class Macro:
    """A user's own function. Each call gets its own copy of the variables in `body`."""

    name: str
    parameters: tuple[Parameter, ...]
    equation: Equation
    body: ModelData
    unsupported: tuple[str, ...] = ()
    place: Place = field(default_factory=Place)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Macro)
            and (self.name, self.parameters, self.equation) == (other.name, other.parameters, other.equation)
            and self.body.contents() == other.body.contents()
        )
