"""A model as the Python that declares it."""

from __future__ import annotations

import keyword
import re
import unicodedata
from collections.abc import Iterable, Iterator
from itertools import count

import black

from builder.edits.expecting import target_or_stand_in
from builder.equations.curves import Curve
from builder.equations.equation import Equation
from builder.errors import warn
from builder.files import PathLike, write_atomically
from builder.model.data import Macro, UnitDefinition
from builder.model.expectations import TOLERANCE, Expectation, Given, Range
from builder.model.scopes import Scope
from builder.model.targets import Target, Targets
from builder.model.variables import TimeSeries
from builder.model.views import sectors_of
from builder.names import display, quote
from builder.presentation.charts import ChartDeclaration
from builder.presentation.structure import module_node
from builder.public_model import Model
from builder.python import code
from builder.python.declarations import PythonDeclarations, in_sector
from builder.python.plain_form import plain_form

_DOCSTRING = '"""A stock-and-flow model. Import `model` from this file to run it."""'
# Linters refuse "l" as a name, since it looks like a digit.
_TAKEN = ("sd", "pd", "model", "module", "body", "float", "slice", "l")
# Statements in a row that each fit on a line, in ASCII, with no single quote or exponent to be respelt.
_FITS, _STATEMENT = r"(?=[ -~]{0,88}$)(?!.*(?:'|\de\+))", r"(?:model|module|body)\..*"
_SETTLED = re.compile(rf"^{_FITS}( *){_STATEMENT}(?:\n{_FITS}\1{_STATEMENT})*", re.MULTILINE)
_CONVENTIONS = {
    "flows": "Under Runge-Kutta, a flow's column is its mean over the DT just ended.",
    "rounds_steps": "The run takes the number of DTs that comes nearest to its length.",
    "mod_truncates": "MOD takes the sign of the number that is divided.",
    "invalid_index_is_nan": "A subscript outside its dimension gives NaN.",
    "save_interval": "How often Stella is to keep results, if the model is saved for it.",
}


def write_python(model: Model, path: PathLike) -> None:
    plain, left_behind = plain_form(model)
    source = "\n".join(_PythonWriter(Scope.of(plain)).lines()) + "\n"
    write_atomically(path, _laid_out(source))
    if left_behind:
        warn(f"{path}: the Python leaves behind {'; '.join(left_behind)}")


def _laid_out(source: str) -> str:
    """As black has it. It is slow, so it sees only a `_` in place of the statements that it would not change."""
    settled = (found[0] for found in _SETTLED.finditer(source))
    outline = black.format_str(_SETTLED.sub(r"\1_", source), mode=black.Mode())
    return re.sub(r"^ *_$", lambda _: next(settled), outline, flags=re.MULTILINE)


class _PythonWriter:
    def __init__(self, root: Scope) -> None:
        self.root, self.model, self.taken = root, root.model, set(_TAKEN)
        self.dimensions = {name: self._identifier(item.name) for name, item in self.model.dimensions.items()}
        # The name of each function that builds a module or a macro's body, by the function's lines.
        self.functions: dict[tuple[str, ...], str] = {}

    def lines(self) -> Iterator[str]:
        yield from (_DOCSTRING, "")
        scenarios = (
            row for scope in self.root.all_scopes() for own in scope.model.expectations for row in own.scenarios
        )
        if any(isinstance(value, TimeSeries) for row in scenarios for value in row.values):
            yield from ("import pandas as pd", "")
        yield from ("import sd_models as sd", "")
        yield from self._settings()
        yield from _section("Dimensions", map(self._dimension, self.dimensions))
        yield from _section("Units", map(_unit, self.model.unit_definitions))
        macros = _section("Macros", map(self._macro, self.model.macros))
        rest = [*macros, *self._contents(self.root, "model"), *_section("Connections", self._connections())]
        for lines, name in self.functions.items():
            yield f"def {name}() -> sd.Model:"
            yield from (f"    {line}" for line in lines)
        yield from rest

    def _settings(self) -> Iterator[str]:
        model, default = self.model, Model()
        yield "model = " + code.call(
            "sd.Model",
            code.text(model.name),
            start=_run_spec(model.start),
            stop=_run_spec(model.stop),
            dt=_run_spec(model.dt),
            method=code.text(model.method),
            time_units=code.text(model.time_units) if model.time_units else None,
            seed=None if model.seed is None else str(int(model.seed)),
        )
        for setting, meaning in _CONVENTIONS.items():
            value = getattr(model, setting)
            if value != getattr(default, setting):
                yield code.comment(meaning)
                yield f"model.{setting} = {code.text(value) if isinstance(value, str) else value}"

    def _dimension(self, name: str) -> str:
        dimension = self.model.dimensions[name]
        elements = code.listing(map(code.text, dimension.names)) if dimension.names else str(dimension.size)
        return f"{self.dimensions[name]} = " + code.call("model.dimension", code.text(dimension.name), elements)

    def _macro(self, macro: Macro) -> str:
        parameters = [name if default is None else f"{name}={default.text}" for name, default in macro.parameters]
        has_body = macro.body.variables or macro.body.mod_truncates
        return code.call(
            "model.macro",
            code.text(macro.name),
            code.listing(map(code.text, parameters)),
            code.of_equation(macro.equation),
            body=self._function(Scope(macro.body), macro.name, "body") if has_body else None,
        )

    def _function(self, scope: Scope, name: str, owner: str) -> str:
        """The call of a function that builds the model. Modules that are alike share one."""
        opening = [f"{owner} = sd.Model()"]
        if scope.model.mod_truncates:
            opening.append(f"{owner}.mod_truncates = True")
        lines = (*opening, *self._contents(scope, owner), f"return {owner}")
        if lines not in self.functions:
            self.functions[lines] = self._identifier(f"{name} {owner}")
        return f"{self.functions[lines]}()"

    def _contents(self, scope: Scope, owner: str) -> Iterator[str]:
        sectors, modules = sectors_of(scope), []
        yield from PythonDeclarations(scope, owner, self.dimensions).lines(sectors)
        for name, child in scope.children.items():
            line = code.call(f"{owner}.module", code.text(child.name), self._function(child, child.name, "module"))
            modules += in_sector(owner, sectors.get(module_node(name), ""), [line])
        yield from _section("Modules", modules)
        yield from _section("Charts", (_chart(owner, chart) for chart in scope.model.presentation.charts))
        yield from _section(
            "Expectations", (_expectation(owner, own, Targets(scope)) for own in scope.model.expectations)
        )

    def _connections(self) -> Iterator[str]:
        for (scope, name), (source_scope, source) in self.root.feeds.items():
            target = scope.model.variables[name]
            ends = ((*scope.path, target.name), (*source_scope.path, source.name))
            yield code.call("model.connect", *(code.text(_qualified(parts)) for parts in ends))

    def _identifier(self, name: str) -> str:
        letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
        stem = "_".join(re.findall(r"[a-z0-9]+", letters))[:40].strip("_")
        stem = stem if stem[:1].isalpha() else f"part_{stem}".strip("_")
        candidates = (stem if number == 1 else f"{stem}_{number}" for number in count(1))
        chosen = next(word for word in candidates if word not in self.taken and not keyword.iskeyword(word))
        self.taken.add(chosen)
        return chosen


def _section(title: str, statements: Iterable[str]) -> list[str]:
    lines = list(statements)
    return ["", code.comment(title), *lines] if lines else []


def _chart(owner: str, chart: ChartDeclaration) -> str:
    limits = ("None" if end is None else code.number(end) for end in chart.limits)
    return code.call(
        f"{owner}.chart",
        code.listing(map(code.text, chart.variables)),
        title=code.text(chart.title) if chart.title else None,
        kind=None if chart.kind == "line" else code.text(chart.kind),
        against=code.text(chart.against) if chart.against else None,
        right=code.listing(map(code.text, chart.right)) if chart.right else None,
        limits=None if chart.limits == (None, None) else code.listing(limits, "()"),
        comparative="True" if chart.comparative else None,
    )


def _expectation(owner: str, expectation: Expectation, targets: Targets) -> str:
    names, times = [scenario.name for scenario in expectation.scenarios], expectation.times
    rows = [_by_name(expectation.given(scenario), targets) for scenario in expectation.scenarios]
    if all(names):
        given = code.listing((f"{code.text(name)}: {row}" for name, row in zip(names, rows)), "{}")
    else:
        given = code.listing(rows) if len(rows) > 1 else rows[0]
    held: dict[str, Given] = {name.text: equation for name, equation in expectation.held}
    when = code.text(times) if isinstance(times, str) else code.listing(map(code.number, times))
    return code.call(
        f"{owner}.expect",
        code.text(expectation.name),
        code.of_equation(expectation.condition),
        given=None if given == "{}" else given,
        times=None if times == "final" else when,
        hold=_by_name(held, targets) if held else None,
        tolerance=None if expectation.tolerance == TOLERANCE else code.number(expectation.tolerance),
    )


def _by_name(values: dict[str, Given], targets: Targets) -> str:
    items = (f"{code.text(name)}: {_given(value, target_or_stand_in(targets, name))}" for name, value in values.items())
    return code.listing(items, "{}")


def _given(value: Given, target: Target) -> str:
    if isinstance(value, Range):
        # For an array of two, a pair could be its elements.
        return code.call("slice" if len(target.positions) == 2 else "", *map(code.number, value))
    if isinstance(value, TimeSeries):
        times, values = (code.listing(map(code.number, own)) for own in (value.points.x, value.points.y))
        return code.call("pd.Series", values, code.call("pd.Index", times, name='"time"'))
    return code.of_curve(value) if isinstance(value, Curve) else code.of_equation(Equation.of(value))


def _run_spec(value: float | Equation) -> str:
    if isinstance(value, Equation):
        return code.of_equation(value)
    parts = round(1 / value) if 1e-9 < value < 1 else 0
    return f"1 / {parts}" if parts and 1 / parts == value and len(repr(value)) > 8 else code.number(value)


def _unit(unit: UnitDefinition) -> str:
    equation = [code.text(unit.equation)] if unit.equation else []
    aliases = code.listing(map(code.text, unit.aliases)) if unit.aliases else None
    return code.call("model.unit", code.text(unit.name), *equation, aliases=aliases)


def _qualified(parts: tuple[str, ...]) -> str:
    return ".".join(quote(part) if "." in part or '"' in part else display(part) for part in parts)
