"""Tests a model's expectations, each in one sweep."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import permutations, product
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from builder.edits.expressions.matching import dimensions_of_expression, in_model
from builder.equations import tree
from builder.equations.equation import Equation
from builder.errors import ModelError, counted, diverted_warnings
from builder.model.expectations import Expectation, Given, Range, in_words
from builder.model.graph import build_graph
from builder.model.scopes import Scope
from builder.model.targets import Target, Targets
from builder.model.variables import Converter, Stock
from builder.public_model import Model
from runners.analysis.measures import unless_broken
from runners.checks.conditions import TRUE, UNKNOWN, keeping_nan, terms_of, truth
from runners.checks.probes import PROBE, add_probe, in_chunks
from runners.overlaps import without_varied
from runners.overrides import OverridesLike
from runners.runtime.non_finite import NonFiniteSearch
from runners.runtime.prepared import PreparedFunction
from runners.scenarios.plan import Batch, Plan
from runners.scenarios.reading import as_design
from runners.scenarios.sampling import sample
from runners.simulation import Simulation

_MOST_CORNERS, _POINTS_BETWEEN = 256, 100
_NEITHER = "NaN (not a number) is never a pass, nor is a number other than 1 that is compared with nothing"


@dataclass(frozen=True)
class Outcome:
    """How an expectation fared. `variables` are the labels of those that its condition names.

    Of its `runs`, some `failed`. The first of those is the `scenario` of that name or number, with the overrides
    `given`. It first fails at that `time` and `element`, where the condition's terms have the `values`.
    A `cause` says why it could not be tested, or why that run broke.
    """

    name: str
    expectation: Expectation
    variables: tuple[str, ...]
    runs: int = 0
    failed: int = 0
    scenario: str | int = 0
    given: dict[str, Given] = field(default_factory=dict)
    time: float | None = None
    element: str = ""
    values: dict[str, float] = field(default_factory=dict)
    cause: str = ""

    @property
    def ok(self) -> bool:
        return self.runs > 0 and not self.failed

    def __str__(self) -> str:
        if self.ok:
            return f"'{self.name}' holds: {self.expectation}"
        if not self.runs:
            return f"'{self.name}' cannot be tested: {self.cause}"
        condition = " ".join(self.expectation.condition.text.split())
        where = f" for {self.element}" if self.element else ""
        parts = [f"{condition} is not true{where} at time {self.time:.12g}"] if self.time is not None else []
        parts += [f"{term} is {value:.12g}" for term, value in self.values.items()]
        given = f", given {in_words(self.given)}" if self.given else ""
        share = f" in {self.failed:,} of {counted(self.runs, 'run')}, first" if self.runs > 1 else ""
        scenario = f" in scenario {self.scenario!r}" if self.runs > 1 or self.scenario else ""
        account = "; ".join(filter(None, [*parts, self.cause]))
        return f"'{self.name}' fails{share}{scenario}{given}{self.expectation.holding}: {account}"


def try_expectations(model: Model, overrides: OverridesLike | None = None) -> list[Outcome]:
    """An outcome for each expectation of the model and of its modules. A fault is an outcome too, and is not raised."""
    cases = [(scope, own) for scope in Scope.of(model).all_scopes() for own in scope.model.expectations]
    with diverted_warnings():
        # One compile serves all that leave the model's structure alone.
        together = iter(_try_together(model, overrides, [case for case in cases if not case[1].held]))
        return [_try_together(model, overrides, [case])[0] if case[1].held else next(together) for case in cases]


def _try_together(model: Model, overrides: Any, cases: list[tuple[Scope, Expectation]]) -> list[Outcome]:
    if not cases:
        return []
    try:
        twin, given = model.copy(), without_varied(model, overrides, ()) or {}
        targets = Targets.of(model)
        by_label = {targets.require(name).label: value for name, value in given.items()}
        for scope, expectation in cases:
            _hold(twin, scope.path, expectation, by_label)
        graph = build_graph(twin)
        probed = [_add_probes(_same_scope(twin, scope.path), expectation, graph) for scope, expectation in cases]
        Simulation(twin, by_label, times="final")
    except ModelError as error:
        if len(cases) > 1:
            return [_try_together(model, overrides, [case])[0] for case in cases]
        return [replace(_untested(*cases[0]), cause=_cause(error))]
    return [_try(twin, by_label, probes, _untested(*case)) for probes, case in zip(probed, cases)]


def _untested(scope: Scope, expectation: Expectation) -> Outcome:
    return Outcome(scope.prefix + expectation.name, expectation, _named(scope, expectation.condition))


def _named(scope: Scope, condition: Equation) -> tuple[str, ...]:
    found = filter(None, (scope.find(node) for node in tree.walk(condition.tree) if isinstance(node, tree.Name)))
    return tuple(dict.fromkeys(home.label_of(variable) for home, variable in found))


def _cause(error: ModelError) -> str:
    fault = replace(error.faults[0], file=None, line=None)
    return fault.cause if PROBE in str(fault.variable) else str(fault)


def _same_scope(model: Model, path: tuple[str, ...]) -> Scope:
    return next(scope for scope in Scope(model).all_scopes() if scope.path == path)


def _hold(twin: Model, path: tuple[str, ...], expectation: Expectation, overrides: dict[str, Any]) -> None:
    """Each held variable takes its new equation, and leaves its own, with any of the `overrides`, to a new variable."""
    for name, equation in expectation.held:
        scope, variable, _ = target = Targets(_same_scope(twin, path)).require(name.text)
        computed = tree.Name((f"(computed) {variable.name}",))
        if isinstance(variable, Stock) and (variable.non_negative or variable.discrete):
            cause = "it limits its own flows, so it cannot be held; give its initial value and its flows in given="
            raise ModelError(cause, variable=target.label)
        if scope.find(computed) is None:
            own = copy.copy(variable)
            own.replace_fields(name=computed.parts[0], draws_as=scope.draws_name(variable))
            scope.model.add(own)
            whole = scope.label_of(variable)
            for label in [label for label in overrides if label == whole or label.startswith(f"{whole}[")]:
                overrides[scope.label_of(own) + label.removeprefix(whole)] = overrides.pop(label)
            if isinstance(variable, Stock):
                del scope.model.variables[variable.as_expression().keys[0]]
                scope.model.add(Converter(name=variable.name, equation=Equation(computed), dimensions=own.dimensions))
        twin[target.label] = Equation(_replaced(equation.tree, variable.as_expression(), computed))


def _replaced(node: tree.Expression, old: tree.Name, new: tree.Name) -> tree.Expression:
    return new if node == old else tree.with_children(node, lambda child: _replaced(child, old, new))


class _Probes(NamedTuple):
    """One for each of the condition's `terms`. The probe `sound` is 1 until the run breaks."""

    scope: Scope
    terms: dict[tree.Expression, Target]
    sound: Target


def _add_probes(scope: Scope, expectation: Expectation, graph: nx.DiGraph) -> _Probes:
    condition, targets = expectation.condition.tree, Targets(scope.root)
    if isinstance(condition, tree.Unfinished):
        remedy = "remove it with model.expect(name, None), and state it again"
        raise ModelError(f"its condition is no equation: {expectation.condition.text}; {remedy}")
    named = set(_named(scope, expectation.condition))
    dimensions = dimensions_of_expression(scope, in_model(scope, condition))
    for whole, part in permutations(dimensions, 2):
        are_of_one_array = any({whole, part} <= set(targets.require(label).dimensions) for label in named)
        if whole.names and whole.includes(part) and not are_of_one_array:
            cause = f"it is by both '{whole.name}' and '{part.name}', which share elements"
            raise ModelError(f"{cause}; give each array the subscript [{part.name}], or make two expectations")
    names, terms = tuple(own.name for own in dimensions), dict.fromkeys(terms_of(condition))
    probes = {term: add_probe(scope, equation=Equation(keeping_nan(term)), dimensions=names) for term in terms}
    sound = unless_broken(graph, targets, named, tree.number(1))
    return _Probes(scope, probes, add_probe(scope.root, equation=Equation(sound)))


def _try(twin: Model, overrides: Any, probes: _Probes, outcome: Outcome) -> Outcome:
    try:
        names, rows = zip(*_runs(probes.scope, outcome.expectation))
        design = as_design(rows)
        batches = Plan(twin, design, overrides, "native", None, "final").batches(design[:], 0)
        failures = [own for batch in batches for own in _failures(batch, probes, outcome.expectation)]
    except ModelError as error:
        return replace(outcome, cause=_cause(error))
    if not failures:
        return replace(outcome, runs=len(rows))
    number, details = min(failures, key=lambda failure: failure[0])
    return replace(
        outcome, runs=len(rows), failed=len(failures), scenario=names[number] or number, given=rows[number], **details
    )


def _runs(scope: Scope, expectation: Expectation) -> Iterator[tuple[str, dict[str, Given]]]:
    """The name and the overrides of each run. A scenario with ranges gives their corners, and then points between."""
    labels = {name.text: Targets(scope).require(name.text).label for name in expectation.inputs}
    for scenario in expectation.scenarios:
        given = {labels[name]: value for name, value in expectation.given(scenario).items()}
        ranges = {name: value for name, value in given.items() if isinstance(value, Range)}
        if 2 ** len(ranges) <= _MOST_CORNERS:
            points = list(product(*ranges.values()))
        else:
            chosen = np.random.default_rng(0).integers(2, size=(_MOST_CORNERS, len(ranges)))
            chosen[0], chosen[1] = 0, 1
            points = [tuple(ends[end] for ends, end in zip(ranges.values(), corner)) for corner in chosen]
        if ranges:
            points += sample(_POINTS_BETWEEN, ranges).to_numpy().tolist()
        yield from ((scenario.name, given | dict(zip(ranges, point))) for point in points)


def _failures(batch: Batch, probes: _Probes, expectation: Expectation) -> Iterator[tuple[int, dict[str, Any]]]:
    """The number of each run that fails. The batch's first comes with the details of its Outcome."""
    simulation, clock = batch.simulation, batch.simulation.clock
    judged = clock.steps_at(None if expectation.times == "all" else expectation.times)
    steps = np.union1d(judged, [0, clock.steps])
    slots = dict(zip(simulation.columns, simulation.output_slots))
    labels = [label for probe in (*probes.terms.values(), probes.sound) for label in probe.element_labels()]
    function = PreparedFunction(simulation.loaded, steps, np.array([slots[label] for label in labels]))
    is_first = True
    for rows in in_chunks(function, len(batch.values)):
        results = function.run(batch.values[rows], batch.numbers[rows])
        values = dict(zip(probes.terms, np.split(results[..., :-1], len(probes.terms), axis=2)))
        truths = truth(expectation.condition.tree, values, expectation.tolerance)
        is_wrong = (truths != TRUE) & np.isin(steps, judged)[:, None]
        is_broken = np.isnan(results[..., -1]).any(axis=1)
        for at in np.flatnonzero(is_wrong.any(axis=(1, 2)) | is_broken):
            details: dict[str, Any] = {}
            if is_first and len(wrong := np.argwhere(is_wrong[at] & ~np.isnan(results[at, :, -1:]))):
                step, element = wrong[0]
                shown = (term for term in values if not isinstance(term, tree.Number))
                details["values"] = {tree.to_text(term): float(values[term][at, step, element]) for term in shown}
                details["time"] = float(clock.time_at(steps[step]))
                details["element"] = labels[element].removeprefix(next(iter(probes.terms.values())).label)
            if is_first and (is_broken[at] or (truths[at][is_wrong[at]] == UNKNOWN).any()):
                details["cause"] = _why_broken(batch, rows[at], steps)
            is_first = False
            yield int(batch.numbers[rows[at]]), details


def _why_broken(batch: Batch, row: int, steps: np.ndarray) -> str:
    """The run is repeated with all its columns, at a hundred or so of the steps."""
    simulation, inputs, key = batch.simulation, batch.values[row : row + 1], batch.numbers[row]
    steps = np.union1d(steps[:: max(1, len(steps) // 100)], steps[-1:])
    results = PreparedFunction(simulation.loaded, steps, simulation.output_slots).run(inputs, key)[0]
    search = NonFiniteSearch(simulation.loaded, steps, simulation.output_slots, simulation.columns)
    try:
        found = search.first(results, inputs, key)
    except ModelError as error:
        return f"the run is refused: {_cause(error)}"
    return str(found) if found and PROBE not in found.label else _NEITHER
