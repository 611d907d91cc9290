"""The names and units kept in a result's `attrs`, and the labels that people read."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from builder.model.data import ModelData
from builder.model.headings import NOTES, label_name
from builder.model.scopes import Scope
from builder.names import column_key, readable

# A column whose heading ends so only labels the scenarios. A heading, unlike `attrs`, outlasts pandas and any file.
LABEL = " (label)"
HOW_TO_LABEL = "if it only labels the scenarios, head it '{}" + LABEL + "'"
# Keys in `attrs`: of a table of scenarios, its labels that have plain headings; of a sweep's result, all its labels.
LABELS, LABELLED_BY = "labels", "labelled by"
# The key in `attrs` of the columns in which a front's objective was joined to another table's input.
MIXED = "objective or input"
# In a table of draws, the key in `attrs` and the heading in a file under which their fit's overrides are kept.
FITTED_WITH = "fitted with"
# What follows a flow's name in a sweep, if the column with the plain name holds what the scenarios gave.
SIMULATED = " (simulated)"
_SUBSCRIPTED = re.compile(r"(.+)\[([^\[\]]*)\]", re.DOTALL)
_NO_UNITS = ("", "1", "dimensionless", "dmnl", "unitless")


class Labels(list[Any]):
    """A list for `attrs`, which pandas would otherwise copy item by item in each operation."""

    def __deepcopy__(self, memo: object) -> Labels:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)


class InputFiles(Labels):
    """The files that a result's model was read from, which `write_results` will not replace.

    The list itself stays empty, so that the user's paths do not enter a file into which pandas saves `attrs`.
    """

    paths: tuple[Path, ...] = ()

    @classmethod
    def attrs(cls, model: ModelData) -> dict[str, InputFiles]:
        files = cls()
        files.paths = model.input_files
        return {"input_files": files} if files.paths else {}


class ByName(dict[str, Any]):
    """A dict for `attrs`. Like `Labels`, it is never copied."""

    def __deepcopy__(self, memo: object) -> ByName:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


def unit_attrs(model: ModelData) -> dict[str, Any]:
    """The entries of `attrs` that label plots and Datasets: units, each array's dimensions, and their elements.

    All of it is plain data, since pandas saves `attrs` as JSON. A numbered dimension is given by its size.
    """
    units, arrays = ByName(), ByName()
    for scope, variable in Scope.of(model).all_variables():
        if variable.units:
            units[scope.label_of(variable)] = variable.units
        if variable.dimensions:
            arrays[scope.label_of(variable)] = variable.dimensions
    dimensions = ByName({own.name: own.names or own.size for own in model.dimensions.values()})
    return {"time_units": model.time_units, "units": units, "arrays": arrays, "dimensions": dimensions}


def is_for_people(heading: object) -> bool:
    """Whether the text under that heading is a note or a label, and so no equation."""
    return column_key(str(heading)) in NOTES or label_name(heading) is not None


def with_labels_headed(scenarios: Any) -> Any:
    """The table with the labels that its `attrs` declare marked in their headings."""
    if LABELS not in scenarios.attrs:
        return scenarios
    declared = scenarios.attrs[LABELS]
    names = [declared] if isinstance(declared, str) else declared
    headings = {name: f"{name}{LABEL}" for name in names if not label_name(name)}
    return scenarios.rename(columns=headings | {name: f"{name} ({MIXED})" for name in scenarios.attrs.get(MIXED, ())})


def split_element(column: object) -> tuple[str, str]:
    """The variable and the subscripts of a column such as `deer[North, 2]`. A scalar's subscripts are empty."""
    found = _SUBSCRIPTED.fullmatch(str(column))
    return (found[1], found[2]) if found else (str(column), "")


class AxisLabels:
    """Readable names with their units, from `attrs` as `unit_attrs` gives them. Either entry may be missing."""

    def __init__(self, attrs: Any = ()) -> None:
        attrs = dict(attrs)
        self.time = f"time ({readable(attrs['time_units'])})" if attrs.get("time_units") else "time"
        units = attrs.get("units")
        self._units = {column_key(name): text for name, text in units.items()} if isinstance(units, dict) else {}

    def units(self, name: object) -> str:
        """Empty for a pure number, and for a name that is not a variable's, such as an equation."""
        # A sweep heads a stock's initial value INIT(stock).
        name = re.sub(r"^INIT\((.*)\)$", r"\1", str(name)).removesuffix(SIMULATED)
        units = self._units.get(column_key(name)) or self._units.get(column_key(split_element(name)[0]), "")
        return "" if units.strip().casefold() in _NO_UNITS else readable(units)

    def __call__(self, name: object) -> str:
        return f"{readable(name)} ({units})" if (units := self.units(name)) else readable(name)
