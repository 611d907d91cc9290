"""What each column of a table of observations means for a model."""

from __future__ import annotations

import re
from collections.abc import Mapping
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from builder.arguments import as_choice, as_number
from builder.errors import Fault, ModelError, did_you_mean, listed, warn
from builder.model.headings import NOTES
from builder.model.targets import Names, Targets, as_names
from builder.model.variables import Stock
from builder.names import column_key
from builder.public_model import Model
from runners.analysis.arguments import Ranges
from runners.analysis.calibration.expected import Expected, Points, steps_at
from runners.analysis.calibration.experiments import Experiments, ParameterLayout, setting_columns, to_be_set
from runners.analysis.calibration.likelihood import KINDS, Binomial, Errors, KnownNormal, Likelihood
from runners.analysis.calibration.reading import UNNAMED_INDEX, ObservationsLike, as_table, read_times
from runners.overlaps import without_varied
from runners.simulation import clock_of

# A kind of error, "binomial(HEADING)" or the heading of a column of standard errors, for all variables or by variable.
ErrorsLike: TypeAlias = str | Mapping[Any, str]
# The variables whose observations are totals, and if wanted what each total is counted from.
SumsLike: TypeAlias = Names | Mapping[Any, str]
_COUNTED_FROM = ("observation", "row", "start")
_BINOMIAL = re.compile(r"\s*binomial\s*(?:\((.+)\))?\s*", re.IGNORECASE | re.DOTALL)


class Observations:
    """One entry in `values`, `rows` (of the table) and each array of `points` for each cell that is not a gap.

    `errors` and `sums` are by variable. `parameters` are the labels of what is fitted, and `layout` places them in the
    experiments. Under binomial errors, the `values` are the shares that were positive.
    A variable in `fixed_noise` has that sigma or dispersion, and so none to estimate.
    """

    def __init__(
        self,
        model: Model,
        observed: ObservationsLike,
        ranges: Ranges,
        overrides: Any,
        errors: ErrorsLike,
        sums: SumsLike,
        experiments_by: Names,
        per: Names = (),
    ) -> None:
        self.model, self.parameters = model, list(ranges)
        self.fixed_noise: dict[str, float] = {}
        self._targets = targets = Targets.of(model)
        self._labels = [scope.label_of(variable) for scope, variable in targets.root.all_variables()]
        self.table, index, attrs = as_table(observed, ["time", *self._labels[:2000]])
        table = self.table
        by = list(dict.fromkeys(table.require(str(getattr(name, "name", name))) for name in as_names(experiments_by)))
        # One kind for all variables has the key None.
        named_errors = errors.items() if hasattr(errors, "items") else [(None, errors)]
        kinds = {name: self._as_kind(kind) for name, kind in named_errors}
        for_errors = [_column_of(kind) for kind in kinds.values() if kind not in KINDS]
        self.clock = clock_of(model, overrides)
        self._time, self._row_times = read_times(table, targets, index, [*by, *for_errors], self.clock, attrs)
        if self._time in (*by, *for_errors):
            raise ModelError(f"the column '{self._time}' holds the times, so it cannot be named in by or errors")
        free = [heading for heading in table.frame.columns if heading not in (self._time, *for_errors)]
        named_sums = sums.items() if hasattr(sums, "items") else [(name, None) for name in as_names(sums)]
        totals = {self.label_of(name): since for name, since in named_sums}
        candidates = [heading for heading in free if heading in by or not self._is_among(heading, totals)]
        settings = setting_columns(model, targets, table, candidates, by, ranges, overrides)
        self.headings = self._observed_columns([heading for heading in free if heading not in (*by, *settings)])
        self.variables = list(self.headings)
        grid = np.column_stack([table.numbers(heading) for heading in self.headings.values()])
        self.rows, series = np.nonzero(~np.isnan(grid))
        self.values = grid[self.rows, series]
        labelled = table.frame[by].notna().all(axis=1).to_numpy() & ~np.isnan(self._row_times)
        self.experiments = Experiments(table, by, ~np.isnan(grid).all(axis=1) | labelled)
        for heading, label in to_be_set(model, table, settings, overrides, by).items():
            self.experiments.set_from(heading, label)
        self.overrides = without_varied(model, overrides, self.experiments.settings.columns)
        self.layout = ParameterLayout(self.parameters, set(map(self.label_of, as_names(per))), self.experiments)
        times = self._row_times[self.rows]
        self.points = Points(series, self.experiments.of_row[self.rows], times, np.full(len(times), np.nan))
        self._check_cells(grid)
        self.sums = {label: self._count_from(label, since) for label, since in self.by_variable(totals, "sums").items()}
        self.errors = dict.fromkeys(self.variables, kinds.pop(None, "absolute")) | self.by_variable(kinds, "errors")
        for label, kind in self.errors.items():
            if _BINOMIAL.fullmatch(kind):
                self._as_shares(series == self.variables.index(label), _column_of(kind))

    def label_of(self, name: object) -> str:
        return self._targets.require(name).label

    def by_variable(self, given: Mapping[Any, Any], argument: str) -> dict[str, Any]:
        """An argument that names observed variables, by their labels."""
        found = {self.label_of(name): value for name, value in given.items()}
        if len(found) < len(given):
            raise ModelError(f"{argument} names a variable twice")
        if absent := [label for label in found if label not in self.variables]:
            raise ModelError(f"{argument} names {listed(absent)}, but only {listed(self.variables)} were observed")
        return found

    def noise_by_variable(self, given: Any) -> dict[str, Any]:
        """The argument `noise`, for the variables whose errors have a sigma or a dispersion. Numbers become floats."""
        noisy = [label for label, kind in self.errors.items() if kind in KINDS and KINDS[kind].noise_name]
        if given is None:
            return {}
        found = (
            self.by_variable(given, "noise") if hasattr(given, "items") else dict.fromkeys(noisy or self.errors, given)
        )
        for label, noise in found.items():
            if label not in noisy:
                raise ModelError("its errors have no sigma or dispersion, so leave it out of noise=", variable=label)
            if isinstance(noise, Real):
                found[label] = as_number("noise", noise)
                if found[label] <= 0:
                    cause = f"the {KINDS[self.errors[label]].noise_name} of its errors must be above 0"
                    raise ModelError(f"{cause}, not {found[label]:g}", variable=label)
        return found

    def columns_of(self, experiment: int, variables: list[str]) -> dict[str, list[float | None]]:
        """The rows of one experiment, as plain data that can be read again with the same `errors` and `sums`."""
        rows = (self.experiments.of_row == experiment) & ~np.isnan(self._row_times)
        for_errors = [_column_of(self.errors[label]) for label in variables if self.errors[label] not in KINDS]
        headings = {label: self.headings[label] for label in variables} | {heading: heading for heading in for_errors}
        columns = {"time": self._row_times} | {name: self.table.numbers(heading) for name, heading in headings.items()}
        return {name: [None if np.isnan(x) else float(x) for x in cells[rows]] for name, cells in columns.items()}

    def expected(self, points: Points | None = None, model: Model | None = None) -> Expected:
        """The model's values at the observations, or at other points, or those of the model with other run specs."""
        model = self.model if model is None else model
        return Expected(model, self.overrides, self.layout, self.variables, points or self.points)

    def likelihood(self, until: float = np.inf) -> Likelihood:
        """Of all observations, or of those up to a time."""
        early = self.points.times <= until
        columns = [np.flatnonzero(early & (self.points.series == series)) for series in range(len(self.variables))]
        chosen = [(label, places) for label, places in zip(self.variables, columns) if len(places)]
        return Likelihood([self.errors_of(*pair) for pair in chosen], [places for _, places in chosen])

    def check_errors(self) -> None:
        """Refuses the observations that their kind of error could never give."""
        kinds, values = np.array(list(self.errors.values()))[self.points.series], self.values
        self.refuse((kinds == "relative") & (values <= 0), "with relative errors, an observation must be above 0")
        counts = np.isin(kinds, ("poisson", "negative binomial"))
        self.refuse(counts & (values < 0), "a count cannot be negative")
        remedy = "give the numbers counted and scale them in the model, or use relative or absolute errors"
        self.refuse(counts & ~_is_whole(values), f"this is not a whole count, as errors of counts need; {remedy}")
        for heading in {kind for kind in self.errors.values() if kind not in KINDS and not _BINOMIAL.fullmatch(kind)}:
            given = self.table.numbers(heading)[self.rows]
            wrong = (kinds == heading) & ~((given > 0) & np.isfinite(given))
            self.refuse(wrong, "the observation in this row needs a standard error above 0", heading)

    def refuse(self, wrong: np.ndarray, cause: str, heading: str | None = None) -> None:
        """Raises an error that names the cells of the first few `wrong` observations, if there are any."""
        if wrong.any():
            raise ModelError(self._faults(wrong, cause, heading))

    def _as_shares(self, chosen: np.ndarray, heading: str) -> None:
        """Divides those numbers of positives by the numbers tested, which are under the heading."""
        positive, tested = self.values, self.table.numbers(heading)[self.rows]
        cause = "the number tested must be a whole number above 0; if none were tested, leave the positives blank"
        self.refuse(chosen & ~((tested > 0) & (tested < 2**53) & _is_whole(tested)), cause, heading)
        cause = f"give the number that were positive: a whole number from 0 to the number under '{heading}'"
        self.refuse(chosen & ~((positive >= 0) & (positive <= tested) & _is_whole(positive)), cause)
        self.values[chosen] /= tested[chosen]

    def _faults(self, wrong: np.ndarray, cause: str, heading: str | None = None) -> list[Fault]:
        headings = list(self.headings.values())
        return [
            self.table.fault(
                int(self.rows[at]), headings[self.points.series[at]] if heading is None else heading, cause
            )
            for at in np.flatnonzero(wrong)[:5]
        ]

    def errors_of(self, label: str, places: np.ndarray) -> Errors:
        if (kind := self.errors[label]) in KINDS:
            errors = KINDS[kind](self.values[places])
            errors.known_noise = self.fixed_noise.get(label)
            return errors
        given = self.table.numbers(_column_of(kind))[self.rows[places]]
        return (Binomial if _BINOMIAL.fullmatch(kind) else KnownNormal)(self.values[places], given)

    def _as_kind(self, given: object) -> str:
        if binomial := _BINOMIAL.fullmatch(str(given)):
            if not binomial[1] and self.table.find("tested") is None:
                raise ModelError('binomial errors need the numbers tested; name their column, as in "binomial(tested)"')
            return f"binomial({self.table.require((binomial[1] or 'tested').strip())})"
        kind = column_key(str(given).replace("-", " "))
        found = next((known for known in KINDS if column_key(known) == kind), None) or self.table.find(str(given))
        if not found:
            hint = did_you_mean(str(given), [*KINDS, "binomial", *self.table.frame.columns])
            known = f"{', '.join(KINDS)}, binomial(COLUMN), or a column of standard errors"
            raise ModelError(f"unknown errors '{given}'; use {known}{hint}")
        return found

    def _is_among(self, heading: str, labels: Mapping[str, Any]) -> bool:
        return bool(heading) and (target := self._targets.find(heading)) is not None and target.label in labels

    def _observed_columns(self, headings: list[str]) -> dict[str, str]:
        """The heading of each variable that has a column with a number in it."""
        table, found, unused, empty = self.table, dict[str, str](), [], []
        for heading in (heading for heading in headings if heading not in ("", UNNAMED_INDEX)):
            target = self._targets.find(heading)
            if target is None:
                # Numbers under a heading for notes are a sign that the headings have slipped.
                is_note = column_key(heading) in NOTES and table.frame[heading].dtype.kind == "O"
                if not is_note and table.frame[heading].notna().any():
                    unused.append(heading)
            elif len(target.positions) != 1 or target.label in found:
                cause = "it has two columns" if target.label in found else "it is an array; give each element a column"
                raise ModelError([Fault(cause, target.label, table.file)])
            elif np.isnan(table.numbers(heading)).all():
                empty.append(heading)
            else:
                found[target.label] = heading
        hint = next(filter(None, (did_you_mean(heading, self._labels) for heading in unused[:20])), "")
        if not found:
            others = f" ({listed(unused)}){hint}" if unused else ""
            raise ModelError(f"no column holds observations of a variable of the model{others}", file=table.file)
        if numeric := [heading for heading in unused if _holds_a_number(table.frame[heading])]:
            remedy = "name a column in by= if it tells experiments apart, or in errors= if it holds standard errors"
            cause = f"these columns are not variables of the model: {listed(numeric)}{hint}"
            raise ModelError(f"{cause} (rename or remove them; or {remedy})", file=table.file)
        if unused:
            warn(f"the text under {listed(unused)} is left out; name a column in by= if it tells experiments apart")
        if empty:
            warn(f"these columns hold no numbers, and are left out: {listed(empty)}")
        if "" in headings and not _looks_like_row_numbers(table.frame[""]):
            raise ModelError("the first column has no heading; give it one, or remove it", file=table.file)
        return found

    def _check_cells(self, grid: np.ndarray) -> None:
        clock, times = self.clock, self.points.times
        self.refuse(np.isinf(self.values), "an observation must be finite")
        self.refuse(np.isnan(times), "this observation has no time", self._time)
        steps = steps_at(clock, np.where(np.isinf(times), clock.start - clock.dt, times))
        cause = f"this time is outside the run, which goes from {clock.start:g} to {clock.time_at(clock.steps):g}"
        self.refuse((steps < 0) | (steps > clock.steps), cause, self._time)
        # Replicates share a time, and may be equal by chance. If all that share a time are equal, they are copies.
        used = np.unique(self.rows)
        rows = pd.DataFrame(np.column_stack([self.experiments.of_row, self._row_times, grid])[used], used)
        if (copies := rows.duplicated()).any() and copies.equals(rows.duplicated([0, 1])):
            cause = "this row repeats an earlier one, and counts again; remove it unless it is a replicate"
            warn(self.table.fault(int(copies.idxmax()), self.headings[self.variables[0]], cause))

    def _count_from(self, label: str, given: str | None) -> str:
        """Fills in the time from which each of that variable's totals is counted, and gives the rule that was used."""
        if isinstance(self._targets.require(label).variable, Stock):
            raise ModelError("it is a stock, so it is a total already; sums names flows", variable=label)
        rule = "observation" if given is None else as_choice("start of a sum", given, _COUNTED_FROM)
        points, start = self.points, self.clock.start
        chosen = points.series == self.variables.index(label)
        cause = "a total at the start of the run covers no time; start the run earlier, or leave this cell blank"
        self.refuse(chosen & (steps_at(self.clock, points.times) == 0) & (self.values != 0), cause)
        for experiment in np.unique(points.experiment[chosen]):
            places = chosen & (points.experiment == experiment)
            times = points.times[places]
            marks = {"observation": times, "row": self._row_times[self.experiments.of_row == experiment], "start": []}
            since = {name: times_before(times, marks[name], start) for name in marks}
            points.since[places] = since[rule]
            if given is None and (since["observation"] != since["row"]).any():
                cause = "a total follows a blank cell, so it could be counted from either of two times"
                remedy = f"give sums={{'{label}': 'row'}} to count it from the blank's row, or 'observation' to span it"
                raise ModelError(f"{cause}; {remedy}", variable=label, file=self.table.file)
            if rule != "start" and times.min() == np.min(marks["row"]) and _begins_elsewhere(times, start):
                cause = (
                    f"this first total would be counted from the start of the run, {start:g}, which is out of step "
                    "with the later totals; add a row with a blank cell at the time when counting began, and give "
                    f"sums={{'{label}': 'row'}}"
                )
                self.refuse(places & (points.times == times.min()), cause)
        return rule


def _column_of(kind: str) -> str:
    """The heading of the numbers tested, or of the standard errors."""
    return binomial[1] if (binomial := _BINOMIAL.fullmatch(kind)) else kind


def _is_whole(numbers: np.ndarray) -> np.ndarray:
    return np.isclose(numbers, numbers.round(), rtol=0, atol=1e-9)


def _begins_elsewhere(times: np.ndarray, start: float) -> bool:
    """Whether the first period differs from equal later ones, or is far from the usual one, as after a warm-up."""
    first, periods = times.min() - start, np.diff(np.unique(times))
    if not len(periods) or first <= 0:
        return False
    usual = np.median(periods)
    # Times may be rounded, so equal periods can differ a little.
    if len(periods) > 1 and np.ptp(periods) <= 0.02 * usual:
        return bool(abs(first - usual) > 0.01 * usual + np.ptp(periods))
    is_regular = len(periods) > 2 and np.ptp(periods) < 0.2 * usual
    return bool(first > 1.25 * usual or (is_regular and first < 0.8 * usual))


def times_before(times: np.ndarray, marks: Any, start: float) -> np.ndarray:
    """For each time, the last of the marks that is earlier, or else the start."""
    ordered = np.unique(np.r_[start, marks])
    return np.maximum(ordered[np.maximum(np.searchsorted(ordered, times) - 1, 0)], start)


def _holds_a_number(column: pd.Series) -> bool:
    return column.dtype.kind not in "mM" and bool(pd.to_numeric(column, errors="coerce").notna().any())


def _looks_like_row_numbers(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf" and bool((column == column.round()).all())
