"""The Model that users see. Each of its methods that changes it does so by one of the `edits`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from itertools import starmap
from typing import TYPE_CHECKING, Any, cast

from builder.edits.array_values import ArrayLike
from builder.edits.declaring import Dimensions, valid_name
from builder.edits.expecting import Expect
from builder.edits.joined_flows import AssignUnlessJoined, RemoveJoins
from builder.edits.journal import apply
from builder.edits.nesting import AddModule, Connect
from builder.edits.presenting import PutInSector
from builder.edits.redefining import Redefine
from builder.edits.renaming import Remove, Rename
from builder.edits.settings import Set, declare_chart
from builder.equations.curves import Curve
from builder.equations.equation import Equation, EquationLike
from builder.errors import ModelError, counted
from builder.model.data import Macro, ModelData, Module, Parameter, UnitDefinition
from builder.model.dimensions import Dimension
from builder.model.expectations import TOLERANCE
from builder.model.run_specs import step_count
from builder.model.scopes import Scope
from builder.model.targets import Names, as_names
from builder.model.variables import ModuleVariable, Variable
from builder.names import key
from builder.presentation.charts import ChartDeclaration, Limits
from builder.presentation.structure import module_node
from builder.public_declarations import Declarations

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd


class ModuleNames:
    """What `model.module` gives. `module["x"]` is the module's variable x, for equations, flows and edits."""

    def __init__(self, outer: ModelData, module: Module) -> None:
        self.outer, self.name, self.model = outer, module.name, module.model

    def __getitem__(self, name: str | Variable) -> Any:
        inner, variable = Scope(self.model).locate(name)
        scope = next(scope for scope in Scope(self.outer).all_scopes() if scope.model is inner.model)
        return ModuleVariable(self.outer, variable, scope.path, scope.prefix)

    def _ipython_key_completions_(self) -> list[str]:
        return list(Scope(self.model).all_labels())


class Model(Declarations):
    """A stock-and-flow model.

    `model["name"]` gives a variable, `model["name"] = 5` changes its equation, `del model["name"]` removes it, and
    iterating gives them all. The arguments below are also attributes that can be assigned to, as in `model.dt = 0.5`.

    Args:
        name: A title for its plots, reports and files.
        start: The time at which a run starts.
        stop: The time at which it ends.
        dt: The time step.
        method: The integration method: "euler", "rk2" (Heun's), "rk4", "midpoint", "adaptive" or "stiff".
        time_units: Such as "years". They label plots, and are used in checking units.
        seed: The seed of the random builtins. Without one, runs use 0.

    Examples:
        >>> model = sd.Model("bath", stop=3, time_units="minutes")
        >>> tap = model.flow("tap", 2, into=model.stock("water", 10))
        >>> sd.run(model)["water"].tolist()
        [10.0, 12.0, 14.0, 16.0]
    """

    def __init__(
        self,
        name: str = "model",
        start: EquationLike = 0,
        stop: EquationLike = 100,
        dt: EquationLike = 1,
        method: str = "euler",
        time_units: str = "",
        seed: int | None = None,
    ) -> None:
        super().__init__(name=str(name), start=0.0, stop=0.0, dt=1.0, method="euler", time_units="", seed=seed)
        settings = {"start": start, "stop": stop, "dt": dt, "method": method, "time_units": time_units}
        apply(self, *starmap(Set, settings.items()))
        if all(isinstance(spec, float) for spec in (self.start, self.stop, self.dt)):
            step_count(self.start, self.stop, self.dt)

    def __setattr__(self, name: str, value: Any) -> None:
        apply(self, Set(name, value))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, ModelData):
            return NotImplemented
        from builder.model.comparing import are_presented_alike

        return self.has_same_definitions(other) and are_presented_alike(Scope(self), Scope(other))

    def _assign(self, variable: Variable, attribute: str, value: Any) -> None:
        apply(self, AssignUnlessJoined(variable, attribute, value))

    def dimension(self, name: str, elements: int | Iterable[object]) -> Dimension:
        """Declare a dimension for arrays.

        Args:
            name: Its name.
            elements: The names of its elements, or how many there are.

        Examples:
            >>> model = sd.Model()
            >>> site = model.dimension("Site", ["north", "south"])
            >>> deer = model.stock("deer", [100, 40], dimensions=site)
        """
        if key(valid_name(name)) in self.dimensions:
            raise ModelError(f"the model already has a dimension '{name}'")
        self.dimensions = {**self.dimensions, key(name): Dimension.of(name, elements)}
        return self.dimensions[key(name)]

    def unit(self, name: str, equation: str = "", aliases: Iterable[str] = ()) -> None:
        """Define a unit, for the check of units. It replaces a definition that gave the unit another equation.

        Args:
            name: The unit's name.
            equation: What it equals in other units, if anything.
            aliases: Its other spellings.

        Examples:
            >>> sd.Model().unit("foxes", aliases=["vixens", "cubs"])
        """
        spellings = tuple(str(alias).strip() for alias in ([aliases] if isinstance(aliases, str) else aliases))
        new = UnitDefinition(str(name), str(equation).strip(), spellings)
        kept = self.unit_definitions
        if new.equation:
            kept = [old for old in kept if key(old.name) != key(new.name) or old.equation in ("", new.equation)]
        self.unit_definitions = [*kept, new]

    def module(
        self,
        name: str,
        model: Model,
        inputs: Mapping[Any, EquationLike | ArrayLike | Curve] | None = None,
        *,
        over: Dimensions | None = None,
    ) -> ModuleNames:
        """Use a copy of another model as a part of this one. Its columns in results are named `module.variable`.

        Args:
            name: The module's name.
            model: The model to copy.
            inputs: For some of its variables, by name, what feeds each: a number, values by element, data over time,
                or a variable or an equation of this model.
            over: A dimension, or several. The module then runs once for each element, and all its variables are arrays
                with these as their first dimensions. A named axis of an input's data declares a new one.

        Examples:
            >>> region = sd.Model()
            >>> north = region.module("north", sd.load("examples/foxes.stmx"), inputs={"omega": 0.5})
            >>> estate = region.dimension("Estate", ["east", "west"])
            >>> estates = region.module("estates", sd.load("examples/foxes.stmx"), {"omega": [0.1, 0.9]}, over=estate)
        """
        apply(self, AddModule(name, model, {} if inputs is None else inputs, () if over is None else over))
        return ModuleNames(self, self.modules[key(name)])

    def connect(self, target: str, source: str) -> None:
        """Make one variable stand for another, where one or both are in a module.

        This is what `inputs` does for one module. It also joins modules that feed each other.

        Args:
            target: The name of the variable that is fed, such as "south.omega".
            source: The name of the variable that feeds it.

        Examples:
            >>> region, foxes = sd.Model(), sd.load("examples/foxes.stmx")
            >>> north, south = region.module("north", foxes), region.module("south", foxes)
            >>> region.connect("south.omega", "north.omega")
        """
        apply(self, Connect(target, source))

    def sector(self, name: str, variables: Names = ()) -> AbstractContextManager[None]:
        """Group variables in the diagram, the listing and the written Python. No run changes.

        In `with model.sector(name):`, whatever the indented lines declare goes into the sector, modules too.

        Args:
            name: The sector's name. It is made if it is new.
            variables: Variables or modules that the model already has, to move into it now.

        Examples:
            >>> model = sd.load("examples/foxes.stmx")
            >>> with model.sector("Control", ["omega", "control"]):
            ...     cost = model.converter("cost", "40 * control")
        """
        apply(self, PutInSector(name, as_names(variables)))
        return self._declaring_into(name)

    @contextmanager
    def _declaring_into(self, sector: str) -> Iterator[None]:
        # Renaming keeps a variable's identity, but not its name.
        earlier, modules = {id(variable): variable for variable in self}, set(self.modules)
        try:
            yield
        finally:
            new: dict[str, object] = {own: item for own, item in self.variables.items() if id(item) not in earlier}
            new |= {module_node(own): module for own, module in self.modules.items() if own not in modules}
            # A block inside this one has had the first say.
            placed = self.presentation.diagram.sectors
            apply(self, PutInSector(sector, [member for node, member in new.items() if node not in placed]))

    def macro(self, name: str, parameters: Sequence[str], equation: EquationLike, body: Model | None = None) -> None:
        """Declare a function for use in equations.

        Args:
            name: What equations call it.
            parameters: The names of its arguments. "k=2" gives one a default.
            equation: Its result.
            body: A model that holds its own variables. Each call keeps its own stocks.

        Examples:
            >>> model = sd.Model()
            >>> model.macro("SHARE", ["part", "rest"], "part / (part + rest)")
            >>> quarter = model.converter("quarter", "SHARE(1, 3)")
        """
        parsed = [parameter.partition("=") for parameter in parameters]
        declared = tuple(
            Parameter(valid_name(head.strip()), Equation.of(text) if text else None) for head, _, text in parsed
        )
        if any(key(macro.name) == key(name) and len(macro.parameters) == len(declared) for macro in self.macros):
            raise ModelError(f"the model already has a macro '{name}' with {counted(len(declared), 'parameter')}")
        result = Equation.of(equation).single("a macro's result")
        macro = Macro(valid_name(name), declared, result, (body or Model(name)).copy())
        self.macros = [*self.macros, macro]

    @property
    def charts(self) -> tuple[ChartDeclaration, ...]:
        """What `chart` has declared. `model.charts = ()` removes them."""
        return self.presentation.charts

    def chart(
        self,
        variables: Names,
        *,
        title: str = "",
        kind: str = "line",
        against: str | Variable | None = None,
        right: Names = (),
        limits: Limits = (None, None),
        comparative: bool = False,
    ) -> None:
        """Name a graph for the model's pages and report to show, and for its .stmx file to hold. No run changes.

        Args:
            variables: What to plot: variables, or names such as "deer[north]". An array gives a series an element.
            title: The graph's title.
            kind: "line", "area" for stacked areas, or "bar" for the latest values.
            against: The variable for the x axis, in place of time.
            right: More variables, to plot against an axis on the right.
            limits: The ends of the left axis. None leaves an end to the results.
            comparative: Whether pinned runs are drawn too.

        Examples:
            >>> model = sd.load("examples/foxes.stmx")
            >>> model.chart(["growth", "control"], right="fox", title="Births and deaths", limits=(0, None))
            >>> model.chart("growth", against="fox")
        """
        chart = declare_chart(Scope.of(self), variables, title, kind, against, right, limits)
        apply(self, Set("charts", (*self.charts, chart._replace(comparative=bool(comparative)))))

    def expect(
        self,
        name: str,
        condition: EquationLike | None,
        given: Any = None,
        *,
        times: Iterable[float] | float | str = "final",
        hold: Mapping[Any, EquationLike] | None = None,
        tolerance: float = TOLERANCE,
    ) -> None:
        """State what must be true of the model's runs. It is saved with the model, and `sd.check` tests it.

        Args:
            name: What it says, in words.
            condition: An equation that must be true, for every element of any array. None removes the expectation.
            given: One scenario, as the overrides of `run`; or a table of them, as for `sweep`. A pair `(low, high)` in
                place of a number is a range, which is tried at its ends and at points between.
            times: When it must be true: "final", "all" for every DT, or some times.
            hold: Numbers or equations by name, at which variables are held all through the run, even stocks.
            tolerance: The share of their size by which the two sides of =, <= and >= may miss.

        Examples:
            >>> model = sd.load("examples/foxes.stmx")
            >>> model.expect("control lowers the numbers", "fox < capacity", given={"omega": (0.1, 1)}, times="all")
            >>> sd.check(model).ok
            True
        """
        apply(self, Expect(name, condition, given, times, hold, tolerance))

    def rename(self, old: str | Variable, new: str) -> None:
        """Give a variable a new name, wherever the model uses it.

        Equations keep their comments and spacing, and random draws stay as they were.

        Args:
            old: The variable, or its present name.
            new: The new name. One that is taken or reserved is refused, and nothing then changes.

        Examples:
            >>> model = sd.load("examples/foxes.stmx")
            >>> model.rename("omega", "effort")
            >>> model["control"].equation.text
            'effort * fox'
        """
        apply(self, Rename(old, new))

    def graph(self) -> nx.DiGraph:
        """Who depends on whom, as a networkx DiGraph from cause to effect. Nodes and edges have a `kind`.

        Examples:
            >>> sorted(sd.load("examples/foxes.stmx").graph().predecessors("control"))
            ['fox', 'omega']
        """
        from builder.model.graph import build_graph

        return build_graph(self)

    def table(
        self,
        *,
        constants: bool = False,
        module: str | None = None,
        sector: str | None = None,
        search: str | None = None,
    ) -> pd.DataFrame:
        """A row for each variable: its kind, equation or values, units, range, documentation, uses and users.

        Args:
            constants: Whether to keep only the constants: numbers, and arithmetic on numbers such as 1/7.
            module: Keep only this module, and those inside it.
            sector: Keep only this sector. If the model has sectors, the rows are grouped by them.
            search: Keep only the variables whose name, equation, units or documentation holds this text.

        Examples:
            >>> sd.load("examples/foxes.stmx").table(constants=True).index.tolist()
            ['r', 'capacity', 'omega']
        """
        from builder.model.overview import variable_table

        return variable_table(self, constants=constants, module=module, sector=sector, search=search)

    def __getitem__(self, name: str) -> Variable:
        if (own := self.find(str(name))) is not None:
            return own
        scope, variable = Scope(self).locate(name)
        return cast(Variable, ModuleVariable(self, variable, scope.path, scope.prefix)) if scope.parent else variable

    def __setitem__(self, name: str, value: EquationLike | ArrayLike | Curve) -> None:
        """Redefine a variable, or elements such as "herd[north]", with anything that could override it in a run."""
        apply(self, Redefine(name, value))

    def _repr_svg_(self) -> str | None:
        """The diagram, for a notebook. A large model takes too long to lay out unasked."""
        if not 0 < len(self.variables) + len(self.modules) <= 90:
            return None
        from builder.drawing.pages import Pages
        from builder.drawing.svg import to_svg

        pages = Pages(Scope(self))
        return to_svg(pages.with_heading(pages.scene(pages.titles[0]), pages.titles[0]))

    def _ipython_key_completions_(self) -> list[str]:
        return list(Scope(self).all_labels())

    def __delitem__(self, name: str) -> None:
        apply(self, RemoveJoins(name), Remove(name))

    def __contains__(self, name: str) -> bool:
        try:
            self[name]
        except ModelError:
            return False
        return True

    def __str__(self) -> str:
        from builder.model.overview import summary

        return summary(self)

    def __repr__(self) -> str:
        modules = f" and {len(self.modules)} modules" if self.modules else ""
        return f"<Model {self.name!r} with {len(self.variables)} variables{modules}>"
