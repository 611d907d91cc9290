"""The program for the results that are asked for: nothing else is computed."""

from __future__ import annotations

from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, groupby
from typing import Any

import numpy as np

from runners.compiler import ir
from runners.compiler.emit.integration import Block, integration
from runners.compiler.emit.layout import Layout
from runners.compiler.ir import Array, Value
from runners.compiler.ir.system import (
    Assignment,
    Evaluate,
    Integral,
    Refusal,
    Statement,
    When,
    reachable,
    reads_by_target,
)
from runners.compiler.order.schedule import Schedule

SECTIONS = ("reset", "constants", "initial", "evaluate", "advance", "report")


@dataclass(frozen=True, eq=False)
class Program:
    """A run is `reset`, `constants`, `initial` and `evaluate`; then `advance` and `evaluate` for each step.

    `report` computes, for a row that is kept, the results that no state depends on. `failure` is None if nothing
    that the results depend on can be refused.
    """

    sections: dict[str, list[Statement]]
    layout: Layout
    image: np.ndarray
    integrals: list[Integral]
    failure: FailureFlag | None

    def assignments(self, *sections: str) -> Iterator[Assignment]:
        return _assignments(statement for section in sections for statement in self.sections[section])

    @cached_property
    def size(self) -> int:
        """The number of operations in the sections that run at every step."""
        return sum(assignment.size for assignment in self.assignments("evaluate", "advance", "report"))

    @cached_property
    def step_work(self) -> float:
        """About how many operations one step takes."""
        evaluations = 1 + sum(isinstance(statement, Evaluate) for statement in self.sections["advance"])
        return total_work(self.assignments("evaluate")) * evaluations + total_work(self.assignments("advance"))

    @cached_property
    def row_work(self) -> float:
        return total_work(self.assignments("report"))


def total_work(assignments: Iterable[Assignment]) -> float:
    return sum(assignment.work * _repeats(assignment) for assignment in assignments)


def emit(plan: Schedule, outputs: Iterable[Array]) -> Program:
    system = plan.system
    reads = reads_by_target([*plan.constants, *plan.each_step, *system.updates])
    for integral in system.integrals:
        reads.setdefault(integral.stock, []).extend(filter(None, (integral.rate, integral.residue)))
    live = reachable(outputs, lambda array: reads.get(array, ()))
    states = [array for array in live if array in plan.states]
    for_states = reachable(states, lambda array: reads.get(array, ()))
    first_reads = reads_by_target([*plan.constants, *plan.initial])
    for_initial = reachable(states, lambda array: first_reads.get(array, ()))

    layout, mid_step = Layout(), Array(shared=True)
    integrals = [integral for integral in system.integrals if integral.stock in live]
    blocks = []
    for non_negative in (False, True):
        group = [integral for integral in integrals if integral.non_negative == non_negative]
        if group:
            stocks = layout.place_together([integral.stock for integral in group])
            rates = layout.place_together([integral.rate for integral in group])
            residues = [integral.residue for integral in group if integral.residue]
            blocks.append(Block(stocks, rates, layout.place_together(residues) if residues else None))

    step = system.step.at()
    advance = integration(system, blocks, mid_step)
    advance += _writing(live, system.updates)
    advance.append(Assignment(step, step + 1))
    if system.time in live:
        advance.append(Assignment(system.time.at(), system.clock.time_at(step)))
    each_step = _writing(live, plan.each_step)
    evaluate = _writing(for_states, each_step)
    sections: dict[str, list[Statement]] = {
        "reset": [Assignment(step, ir.ZERO), Assignment(system.time.at(), ir.const(system.clock.start))],
        "constants": _writing(live | for_initial, plan.constants),
        "initial": _writing(for_initial, plan.initial),
        "evaluate": list(evaluate) if system.clock.method == "euler" else _hold(evaluate, mid_step.at()),
        "advance": advance,
        "report": [assignment for assignment in each_step if assignment.target.array not in for_states],
    }
    failure = _add_failure_flag(plan, sections, live, for_initial)
    layout.place([failure.code, failure.value] if failure else [])
    layout.place([system.step, system.time, system.seed, mid_step])
    assignments = _assignments(statement for section in sections.values() for statement in section)
    layout.place([array for assignment in assignments for array in (*assignment.reads, assignment.target.array)])
    layout.place(live)
    return Program(sections, layout, layout.image(), integrals, failure)


def _add_failure_flag(
    plan: Schedule, sections: dict[str, list[Statement]], live: Container[Array], for_initial: Container[Array]
) -> FailureFlag | None:
    """Each refusal is checked in the sections that compute it, so one of a constant costs nothing in a step."""
    refusals = [each for each in plan.system.refusals if each.array in live or each.array in for_initial]
    if not refusals:
        return None
    flag = FailureFlag(refusals, any(each.array in live and each.array in plan.varying for each in refusals))
    sections["reset"].append(Assignment(flag.code.at(), ir.ZERO))
    for name in ("constants", "initial", "evaluate", "report"):
        sections[name] = [*sections[name], *flag.checks(_assignments(sections[name]), plan.system.step.at())]
    return flag


def _writing(arrays: Container[Array], assignments: Iterable[Assignment]) -> list[Any]:
    return [assignment for assignment in assignments if assignment.target.array in arrays]


def _hold(assignments: list[Assignment], mid_step: Value) -> list[Statement]:
    statements: list[Statement] = []
    for held, group in groupby(assignments, key=lambda assignment: assignment.held):
        body = tuple(group)
        statements += [When(~mid_step, body)] if held else body
    return statements


def _assignments(statements: Iterable[Statement]) -> Iterator[Assignment]:
    for statement in statements:
        if isinstance(statement, Assignment):
            yield statement
        elif isinstance(statement, When):
            yield from statement.body


def _repeats(assignment: Assignment) -> float:
    """About how often the assignment's operations run. A loop whose length is known only at run time counts as 40."""
    repeats = 1.0
    for index in assignment.folds:
        repeats = max(repeats, (index.arguments[0].number or 40) / 2)
    for index in assignment.loops:
        repeats *= index.arguments[0].number or 40
    return repeats


class FailureFlag:
    """Notes the first refusal of a run, which a comparison or a choice of columns could otherwise hide.

    `code` is 0 until one of the `refusals` applies, and then keeps the step and the element at which it did.
    `value` is what was refused. A flag that `varies` can be raised after the start.
    """

    def __init__(self, refusals: list[Refusal], varies: bool) -> None:
        self.refusals, self.varies = refusals, varies
        self.code, self.value = Array(), Array()
        # The elements of all the refusals are numbered from 1.
        *self.firsts, self.stride = accumulate((refusal.array.size for refusal in refusals), initial=1)

    def checks(self, computed: Iterable[Assignment], step: Value) -> Iterator[Assignment]:
        """Assignments to follow those, which raise the flag for whatever they have computed."""
        targets = {assignment.target.array for assignment in computed}
        for refusal, first in zip(self.refusals, self.firsts):
            if refusal.array in targets:
                yield from self._check(refusal, step * self.stride + first)

    def _check(self, refusal: Refusal, first: Value) -> Iterator[Assignment]:
        cell, code, value = refusal.element, self.code.at(), self.value.at()
        loops = cell.arguments
        fails, own = refusal.condition, first + ir.flat_index(loops, refusal.array.shape)
        if "{value}" in refusal.cause:
            # Only a value other than 0 is ever refused.
            refused = ir.fold_all(loops, 0, lambda earlier: ir.select(fails & ~earlier, cell, earlier))
            yield Assignment(value, ir.select(code, value, refused))
        yield Assignment(code, ir.fold_all(loops, code, lambda earlier: ir.select(fails & ~earlier, own, earlier)))
