"""A system with its assignments in order, split into constants, initial values and those of each step."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter

from builder.equations.recursion import deep_recursion
from builder.errors import Fault, ModelError
from runners.compiler import ir
from runners.compiler.ir import Array, Value
from runners.compiler.ir.system import Assignment, Phase, System, Unknown, reachable, targets_by_read
from runners.compiler.ir.traverse import free_counters, rewrite
from runners.compiler.order.solving import solved
from runners.compiler.order.unrolling import Cycle, components, unrolled_in_order
from runners.compiler.order.wavefronts import in_wavefronts

_FEWEST_REPEATS = 8
# The cycles that are in order already. Most of those among the equations come again among the initial values.
_Cycles = dict[frozenset[Assignment], list[Assignment]]


@dataclass(frozen=True)
class Schedule:
    """`constants` run once, then `initial`; `each_step` runs whenever the states have changed."""

    system: System
    constants: list[Assignment]
    initial: list[Assignment]
    each_step: list[Assignment]
    states: set[Array]
    varying: set[Array]


@deep_recursion
def schedule(system: System) -> Schedule:
    running = _without(system, Phase.INITIAL)
    starting = _without(system, Phase.RUNNING)
    moving = [system.step, system.time, *(integral.stock for integral in system.integrals)]
    moving += [update.target.array for update in system.updates]
    states = dict.fromkeys([*moving, *(array for array in starting if array not in running)])
    needed = reachable(states, lambda array: [read for rule in starting.get(array, ()) for read in rule.may_read])
    cycles: _Cycles = {}
    try:
        ordered = order(running, "equations", cycles)
    except ModelError as error:
        raise ModelError([*error.faults, *_circular_starts(starting, needed, error)]) from None

    readers = targets_by_read(ordered)
    with_initial_equation = [assignment.target.array for assignment in ordered if assignment.phase is Phase.RUNNING]
    varying = reachable([*states, *with_initial_equation], lambda array: readers.get(array, ()))
    changing = reachable(moving, lambda array: readers.get(array, ()))
    faults = [array.owner.fault(cause) for array, cause in system.must_be_constant.items() if array in changing]
    if faults:
        raise ModelError(faults)

    at_start = {array: starting[array] for array in needed if array in varying and array in starting}
    initial = order(at_start, "initial values", cycles)
    constants = [assignment for assignment in ordered if assignment.target.array not in varying]
    parts = {each: hoisted(each) for each in dict.fromkeys(ordered) if each.target.array in varying}
    each_step = [part for assignment in ordered for part in parts.get(assignment, ())]
    return Schedule(system, constants, initial, each_step, set(states), set(varying))


def _circular_starts(
    starting: dict[Array, list[Assignment]], needed: Iterable[Array], known: ModelError
) -> list[Fault]:
    """The loops among initial values, other than those already known among the equations."""
    try:
        order({array: starting[array] for array in needed if array in starting}, "initial values", {})
    except ModelError as error:
        return [new for new in error.faults if not any(f" {new.variable} " in old.cause for old in known.faults)]
    return []


def _without(system: System, phase: Phase) -> dict[Array, list[Assignment]]:
    groups = {array: [rule for rule in group if rule.phase is not phase] for array, group in system.assignments.items()}
    return {array: group for array, group in groups.items() if group}


def hoisted(assignment: Assignment) -> list[Assignment]:
    """Takes each sum out of the loops that it does not depend on, into an assignment ahead of this one.

    This follows the ordering, so that it has no say in which `prefer` is given up.
    """
    loops, ahead = assignment.loops, []
    if not assignment.folds or assignment.accumulates:
        return [assignment]
    if any(index.arguments[0].number is None for index in (*loops, *assignment.folds)):
        return [assignment]

    def stored(value: Value) -> Value | None:
        if value.operation != "fold":
            return None
        used = free_counters(value)
        repeats = math.prod(ir.count_of(index) for index in loops if index not in used)
        if repeats < _FEWEST_REPEATS or value.arguments[0] not in assignment.folds:
            return value
        inner = tuple(index for index in loops if index in used)
        target = Array.over(inner, assignment.target.array.owner).at(*inner)
        ahead.append(assignment.replacing(target, value, inner))
        return target

    value = rewrite(assignment.value, stored)
    return [*ahead, assignment.replacing(assignment.target, value, loops)] if ahead else [assignment]


def order(by_array: Mapping[Array, list[Assignment]], what: str, cycles: _Cycles | None) -> list[Assignment]:
    """The assignments in an order in which each reads only what is already computed.

    `cycles` is None inside a loop that is to be solved, where each assignment must write the same elements every time.
    """
    needs = {
        array: [read for assignment in group for read in assignment.may_read if read in by_array]
        for array, group in by_array.items()
    }
    try:
        return [assignment for array in TopologicalSorter(needs).static_order() for assignment in by_array[array]]
    except CycleError:
        pass
    ordered: list[Assignment] = []
    faults: list[Fault] = []
    for arrays in components(needs):
        group = [assignment for array in arrays for assignment in by_array[array]]
        try:
            ordered += _order_cycle(group, what, cycles) if arrays[1:] or arrays[0] in needs[arrays[0]] else group
        except ModelError as error:
            faults += error.faults
    if faults:
        raise ModelError(faults)
    return ordered


def _order_cycle(group: list[Assignment], what: str, cycles: _Cycles | None) -> list[Assignment]:
    if unknowns := [assignment for assignment in group if isinstance(assignment, Unknown)]:
        rest: dict[Array, list[Assignment]] = {}
        for assignment in group:
            if not isinstance(assignment, Unknown):
                rest.setdefault(assignment.target.array, []).append(assignment)
        others = order(rest, what, None)
        return solved(unknowns, others) + others
    if cycles and frozenset(group) in cycles:
        return cycles[frozenset(group)]
    cycle = Cycle(group)
    # Both ways give the same numbers. Only the second can name a circle of equations.
    ordered = in_wavefronts(cycle, may_repeat=cycles is not None) or unrolled_in_order(cycle, what)
    # Which `prefer` is given up depends on the order of the group.
    if cycles is not None and all(assignment.may_read is assignment.reads for assignment in group):
        cycles[frozenset(group)] = ordered
    return ordered
