"""The charts and tables of a report's run or scenarios."""

from __future__ import annotations

from itertools import islice

import numpy as np
import pandas as pd

from builder.dimensions import all_positions, element_count
from builder.names import element_label, readable
from builder.scopes import Scope
from builder.targets import Target, Targets
from runners.compiler.clock import Clock
from runners.run import run
from runners.scenarios.reading import as_design
from runners.scenarios.sweeping import sweep
from sd_models.interface import Interface
from sd_models.plots import draw_results
from sd_models.reports.page import Page
from sd_models.reports.request import Request

_FEATURED, _PER_FIGURE = 9, 6
# As wide as the page, so that a legend of long names leaves room for the chart.
_INCHES = 9.5
# A larger sweep is charted at fewer times.
_MOST_NUMBERS, _FEWER_TIMES = 20_000_000, 200


class Results:
    def __init__(self, request: Request, clock: Clock) -> None:
        self.notes: list[str] = []
        self.figures = self._group(self._chosen(request))
        self.columns = [name for _, names in self.figures for name in names]
        if request.scenarios is None:
            self.frame = run(request.model, request.overrides, variables=self.columns, **request.settings._asdict())
        else:
            self.frame = self._sweep(request, clock)

    def _chosen(self, request: Request) -> list[Target]:
        targets = Targets(Scope.of(request.model))
        if request.variables:
            return list({own.label: own for own in map(targets.require, request.variables)}.values())
        featured = Interface(targets).featured()
        if len(featured) > _FEATURED:
            self.notes.append(f"These are the first {_FEATURED} of {len(featured):,} stocks and graphed variables.")
        return featured[:_FEATURED]

    def _group(self, targets: list[Target]) -> list[tuple[str, list[str]]]:
        """Captions and columns: single values share figures, and each array has its own."""
        singles, arrays = [], []
        for target in targets:
            dimensions, name = target.dimensions, target.scope.label_of(target.variable)
            positions = target.positions if target.subscripts else all_positions(dimensions)
            count = len(target.positions) if target.subscripts else element_count(dimensions)
            elements = (tuple(own.elements[at] for own, at in zip(dimensions, one)) for one in positions)
            labels = [element_label(name, own) for own in islice(elements, _PER_FIGURE)]
            if count == 1:
                singles.append((labels[0], _with_units(labels[0], target)))
            else:
                part = f": the first {_PER_FIGURE} of its {count:,} elements" if count > _PER_FIGURE else ""
                arrays.append((_with_units(target.label, target) + part, labels))
        groups = [dict(singles[at : at + _PER_FIGURE]) for at in range(0, len(singles), _PER_FIGURE)]
        return [(", ".join(group.values()), list(group)) for group in groups] + arrays

    def _sweep(self, request: Request, clock: Clock) -> pd.DataFrame:
        design, times = as_design(request.scenarios, Targets(Scope.of(request.model))), None
        if len(design) * clock.steps * len(self.columns) > _MOST_NUMBERS and clock.steps > _FEWER_TIMES:
            times = clock.time_at(np.linspace(0, clock.steps, _FEWER_TIMES + 1).round())
            self.notes.append(f"The charts show {len(times)} of the {clock.steps + 1:,} times of each run.")
        settings = {
            "overrides": request.overrides,
            "variables": self.columns,
            "times": times,
            **request.settings._asdict(),
        }
        return sweep(request.model, design, **settings)

    def add_to(self, page: Page) -> None:
        for note in self.notes:
            page.paragraph(note)
        for caption, names in self.figures:
            figure = draw_results(self.frame, names)
            figure.set_figwidth(max(figure.get_figwidth(), _INCHES))
            page.figure(figure, caption)
        values = self.frame[list(dict.fromkeys(self.columns))].rename(columns=readable)
        if values.columns.empty:
            page.paragraph("Nothing in this model changes over time.")
        elif values.index.nlevels > 1:
            page.table(values.groupby("scenario", sort=False).tail(1), "The values at the end of each scenario.")
        else:
            extremes = {"lowest": values.min(skipna=False), "highest": values.max(skipna=False)}
            summary = pd.DataFrame({"at the start": values.iloc[0], **extremes, "at the end": values.iloc[-1]})
            page.table(summary.rename_axis("variable"))


def _with_units(label: str, target: Target) -> str:
    return readable(f"{label} ({target.variable.units})" if target.variable.units else label)
