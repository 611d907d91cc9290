"""All the checks of one model."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar, Unpack

from builder.arguments import as_tolerance
from builder.errors import Fault, ModelError, counted, listed
from builder.files import PathLike, refuse_overwriting, write_atomically
from builder.model.scopes import Scope
from builder.public_model import Model
from builder.units.checking import check_units
from runners.checks.account import Entry, Section, as_html, as_junit, as_text
from runners.checks.notes import find_notes
from runners.checks.trial import trial_run
from runners.overrides import OverridesLike
from runners.settings import RunSettings, SettingKeywords
from runners.simulation import Simulation

if TYPE_CHECKING:
    from runners.checks.expectations import Outcome
    from runners.checks.extremes import Extremes
    from runners.checks.step_size import DtTest

T = TypeVar("T")
# So few findings are quicker to read one by one than in groups.
_FEW = 8


@dataclass(frozen=True, repr=False, eq=False)
class Check:
    """`faults` stop a run, or turn it to NaN or infinity. They fail the check, as do `expectations` and `extremes`.

    `findings`, which are about units, and a `dt_test` that moves fail only a strict check. `groups` holds the findings
    by their cause. `notes` point out what is often a mistake, and never fail it.
    """

    faults: tuple[Fault, ...]
    findings: tuple[Fault, ...]
    groups: dict[str, list[Fault]]
    inferred_units: dict[str, str]
    stated_units: int
    expectations: tuple[Outcome, ...]
    extremes: Extremes | None
    dt_test: DtTest | None
    strict: bool
    notes: list[str]
    model_name: str
    input_files: tuple[Path, ...]

    @property
    def ok(self) -> bool:
        return not self.failures

    def __bool__(self) -> bool:
        return self.ok

    @property
    def failures(self) -> list[str]:
        """A line for each cause of its failing."""
        return [entry.text for section in self._sections() for entry in section.entries if entry.fails]

    def __str__(self) -> str:
        return as_text(self._sections())

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return as_html(self._sections())

    def account(self, *, in_full: bool = False, with_faults: bool = True) -> str:
        """What printing it shows. `in_full` lists each member of a group too, and the expectations that hold."""
        faults, *others = self._sections()
        return as_text([faults, *others] if with_faults else others, in_full=in_full)

    def to_junit(self, path: PathLike) -> None:
        """Write JUnit XML, which GitHub, GitLab and Jenkins can show as the results of tests."""
        refuse_overwriting(path, self.input_files)
        write_atomically(path, as_junit(self.model_name, self._sections()))

    def _sections(self) -> list[Section]:
        verdict = counted(len(self.faults), "fault") if self.faults else "no faults"
        faults = _entries(_grouped(self.faults, lambda fault: fault.cause), fails=True)
        sections = [Section("Equations", f"{verdict}.", faults)]
        sections.append(Section("Units", self._verdict_on_units(), _entries(self.groups, fails=self.strict)))
        if self.expectations:
            entries = [Entry(own.name, str(own), not own.ok, is_routine=own.ok) for own in self.expectations]
            held = sum(own.ok for own in self.expectations)
            sections.append(Section("Expectations", f"{held:,} of {len(entries):,} met.", entries))
        if self.extremes is not None:
            sections.append(_on_extremes(self.extremes, self.strict))
        if self.dt_test is not None:
            verdict, _, trials = str(self.dt_test).removeprefix("DT: ").partition("\n  ")
            sections.append(Section("DT", verdict, [Entry("DT", trials, self.strict and not self.dt_test.ok)]))
        if self.notes:
            sections.append(Section("Notes", "", [Entry(note.partition(": ")[0], note) for note in self.notes]))
        return sections

    def _verdict_on_units(self) -> str:
        if not self.stated_units:
            return "none are stated, so none are checked."
        verdict = counted(len(self.findings), "finding") if self.findings else "consistent"
        causes = f", with {counted(len(self.groups), 'cause')}" if len(self.findings) > _FEW else ""
        inferred = f", and inferred for {len(self.inferred_units):,}" if self.inferred_units else ""
        return f"{verdict}{causes}. They are stated for {counted(self.stated_units, 'variable')}{inferred}."


def _grouped(items: Iterable[T], cause_of: Callable[[T], str]) -> dict[str, list[T]]:
    """The largest group first."""
    groups: dict[str, list[T]] = {}
    for item in items:
        groups.setdefault(cause_of(item), []).append(item)
    return dict(sorted(groups.items(), key=lambda group: -len(group[1])))


def _entries(groups: dict[str, list[Fault]], *, fails: bool) -> list[Entry]:
    are_few, entries = sum(map(len, groups.values())) <= _FEW, []
    for cause, faults in groups.items():
        if are_few or len(faults) == 1:
            entries += [Entry(fault.variable or cause, str(fault), fails) for fault in faults]
        else:
            text = f"{cause}: {len(faults):,} times, in {listed(dict.fromkeys(own.variable for own in faults), 3)}"
            entries.append(Entry(cause, text, fails, tuple(map(str, faults))))
    return entries


def _on_extremes(extremes: Extremes, strict: bool) -> Section:
    entries = []
    for equation, runs in _grouped(extremes.broken, lambda run: run.equation).items():
        runs = sorted(runs, key=lambda run: (not run.severe, not run.in_range))
        fails = any(run.in_range and (run.severe or strict) for run in runs)
        text = f"'{equation}', in {counted(len(runs), 'run')}: {runs[0]}"
        entries.append(Entry(equation, text, fails, tuple(map(str, runs[1:]))))
    entries.sort(key=lambda entry: not entry.fails)
    where = f", first in {counted(len(entries), 'equation')}" if entries else ""
    verdict = f"{len(extremes.broken):,} of {counted(extremes.runs, 'run')} broke{where}."
    return Section("Extreme conditions", verdict, entries + [Entry("note", f"note: {note}") for note in extremes.notes])


def check(
    model: Model,
    overrides: OverridesLike | None = None,
    *,
    strict: bool = False,
    extremes: bool = False,
    dt_test: bool = False,
    tolerance: float = 0.01,
    **settings: Unpack[SettingKeywords],
) -> Check:
    """Find what stops a run or turns it to NaN, test the model's expectations and units, and note likely mistakes.

    Args:
        model: The model to check.
        overrides: As for `run`.
        strict: Whether findings about units, variables that move in the test of DT, and stocks that go negative under
            extreme conditions fail the check too.
        extremes: Whether to set each constant and initial stock in turn to 0 and to a large value, and report the runs
            that break by the first equation to fail.
        dt_test: Whether to report the variables that move when the run is compared with the answer of an adaptive
            solver or, if the model needs steps of DT, with runs at half its DT and by another method.
        tolerance: The share of its largest value by which a variable must change to count as moving.
        **settings: `start`, `stop`, `dt`, `method` and `seed`, as for `run`.

    Returns:
        A result that prints as a short account, and has `ok`, `faults`, `findings`, `expectations`, `extremes`,
        `notes` and `to_junit(path)`.

    Examples:
        >>> sd.check(sd.load("examples/foxes.stmx")).ok
        True
    """
    tolerance, model = as_tolerance(tolerance), RunSettings.of(settings).applied_to(model)
    units = check_units(model)
    faults: tuple[Fault, ...] = ()
    notes: list[str] = []
    outcomes, tried, tested = [], None, None
    try:
        simulation = Simulation(model, overrides, times="final")
    except ModelError as error:
        faults = error.faults
    else:
        faults, of_the_run = trial_run(model, overrides, simulation, looks_inside=True)
        notes = [str(note) for note in (*find_notes(model), *of_the_run)]
        if any(scope.model.expectations for scope in Scope(model).all_scopes()):
            from runners.checks.expectations import try_expectations

            outcomes = try_expectations(model, overrides)
    if extremes and not faults:
        from runners.checks.extremes import try_extremes

        tried = try_extremes(model, overrides, simulation)
    if dt_test and not faults:
        from runners.checks.step_size import try_other_steps

        tested = try_other_steps(model, overrides, tolerance)
    return Check(
        faults=faults,
        findings=units.findings,
        groups=_grouped(units.findings, lambda finding: units.causes.get(finding, finding.cause)),
        inferred_units=units.inferred,
        stated_units=units.stated,
        expectations=tuple(outcomes),
        extremes=tried,
        dt_test=tested,
        strict=bool(strict),
        notes=notes,
        model_name=model.name,
        input_files=model.input_files,
    )
