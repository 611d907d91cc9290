"""One import link of a model: the headings of its file matched to variables, and their values taken in."""

from __future__ import annotations

from pathlib import Path

from builder.errors import ModelError, did_you_mean, listed, warn
from builder.names import key
from builder.scopes import Scope
from builder.tables import as_text, read_cells
from builder.targets import Target, Targets
from builder.variables import Positions
from builder.xmile.document import Element, flag, get
from builder.xmile.linked_series import link_series, take_times
from builder.xmile.linked_table import Column, LinkedTable, lay_out
from builder.xmile.linked_values import link_values


class Importer:
    def __init__(self, targets: Targets) -> None:
        self.targets = targets
        # The heading that set each element, by whether it overwrites and whether it gives x values.
        self.headings: dict[tuple[Scope, str, Positions, bool, bool], str] = {}

    def read(self, link: Element, path: Path) -> None:
        if get(link, "type").lower() == "xml":
            raise ModelError("linked data in XML is not supported; link a CSV or Excel file")
        rows = read_cells(path, get(link, "worksheet") or None)
        horizontal = get(link, "orientation").strip().lower() == "horizontal"
        table = lay_out(rows, str(path), self.targets, horizontal=horizontal)
        if not any(column.target for column in table.columns):
            return warn(f"{path}: no heading names a variable, so the link sets nothing{self._advice(table.columns)}")
        overwrite, over_time = flag(link, "isee:overwrite"), flag(link, "isee:timevarying")
        times = take_times(table, self.targets.root.model) if over_time else []
        # A curve's x values go first, as they decide how many y values it needs.
        for column in sorted(table.columns, key=lambda column: column.suffix != "x"):
            if (target := column.target) is None:
                continue
            table.use(column.heading)
            self._note_heading(table, column, target, overwrite)
            if (target.scope, key(target.variable.name)) in self.targets.feeds:
                table.warn(column.heading, "it is a connected input, so its linked data is not used", target.label)
            target.variable.linked_from = path.name
            try:
                if over_time:
                    link_series(table, column, target, times)
                else:
                    link_values(table, column, target, overwrite=overwrite)
            except ModelError as error:
                raise ModelError(error.faults, variable=target.label) from None
        self._warn_of_unknown_headings(table)
        hint = "give them a heading, or put quotes round any value that holds the delimiter"
        return table.warn_of_unused(hint if over_time else f"{hint}; values over time need a time-varying link")

    def _note_heading(self, table: LinkedTable, column: Column, target: Target, overwrite: bool) -> None:
        name = key(target.variable.name)
        elements = [(target.scope, name, at, overwrite, column.suffix == "x") for at in target.positions]
        if earlier := next((self.headings[element] for element in elements if element in self.headings), None):
            table.warn(column.heading, f"it is also set by {earlier}, which this heading replaces", target.label)
        self.headings |= dict.fromkeys(elements, f"cell {column.heading.name} of {Path(table.file).name}")

    def _warn_of_unknown_headings(self, table: LinkedTable) -> None:
        unknown = [column for column in table.columns if column.target is None and column.heading.value is not None]
        for column in unknown:
            table.use(column.heading, *column.cells)
        # Text with no values is a title or a note.
        if unknown := [column for column in unknown if any(cell.value is not None for cell in column.cells)]:
            names = listed(as_text(column.heading.value)[:80] for column in unknown)
            cause = f"{len(unknown)} heading(s) name no variable and are skipped: {names}{self._advice(unknown)}"
            table.warn(unknown[0].heading, cause)

    def _advice(self, columns: list[Column]) -> str:
        """What is wrong with the first heading, if that can be told."""
        heading = next((column.heading.value for column in columns if isinstance(column.heading.value, str)), "")
        try:
            self.targets.find(heading)
        except ModelError as error:
            return f"; {error}"
        labels = (scope.label_of(variable) for scope, variable in self.targets.root.all_variables())
        return did_you_mean(str(heading), labels)
