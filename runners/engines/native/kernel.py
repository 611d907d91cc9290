"""Compiles a program in the variant with which a run ends soonest, and calls it. All variants give the same numbers."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from builder import limits
from builder.equations.recursion import deep_recursion
from runners.compiler.emit.program import SECTIONS, Program, total_work
from runners.engines.kernel import Job, Kernel, Move, aligned_zeros
from runners.engines.llvm import driver
from runners.engines.llvm.lanes import ElementLanes
from runners.engines.llvm.routines import Form, ThreadedCode, Threads, sections_following
from runners.engines.llvm.sections import llvm_functions
from runners.engines.native.machine_code import MachineCode, OptimiserLevel, object_code, vector_width
from runners.engines.python import seconds_in_python

QUICK, PLAIN, FULL = OptimiserLevel
_OPERATIONS_BETWEEN_STOP_CHECKS = 2_000_000
_RESULTS_WORTH_THE_OPTIMISER = 5_000_000
_ENTRIES = (*SECTIONS, "march", "whole_steps")

_ONE_ARGUMENT = ctypes.CFUNCTYPE(None, ctypes.c_void_p)
_TWO_ARGUMENTS = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64)


@cache
def _driver(lanes: int, level: OptimiserLevel) -> MachineCode:
    return MachineCode(object_code([driver.Driver(lanes).text()], level), ("run",))


@cache
def _mover(lanes: int) -> MachineCode:
    return MachineCode(object_code([driver.Mover(lanes).text()], PLAIN), ("run",))


@cache
def _follower(level: OptimiserLevel) -> bytes:
    return object_code(sections_following(), level)


class Variant(NamedTuple):
    """`threaded` code calls shared routines. It compiles sooner than code written out in full, and runs slower.

    With `inputs`, the variant serves only scenarios that differ in no other slots.
    """

    lanes: int
    level: OptimiserLevel
    threaded: bool = False
    inputs: frozenset[int] | None = None


@dataclass(frozen=True)
class Routine:
    code: MachineCode
    name: str


# A routine serves every program, for as long as some kernel holds it.
_ROUTINES: WeakValueDictionary[tuple[Variant, Form], Routine] = WeakValueDictionary()


def _routines(code: ThreadedCode, variant: Variant) -> list[Routine]:
    """One for each form, in order."""
    routines = {form: held for form in code.examples if (held := _ROUTINES.get((variant, form)))}
    missing = [form for form in code.examples if form not in routines]
    if names := {f"routine.{number}": form for number, form in enumerate(missing)}:
        functions, external = code.routines(names, variant.lanes, vector_width())
        compiled = MachineCode(object_code(functions, variant.level), names, external)
        for name, form in names.items():
            routines[form] = _ROUTINES[variant, form] = Routine(compiled, name)
    return [routines[form] for form in code.examples]


@dataclass(eq=False)
class NativeKernel:
    """The sections are in `code`. If there are `threads`, the sections follow them through the `routines`."""

    lanes: int
    level: int
    lanes_start: int
    steps_between_stop_checks: int
    code: MachineCode
    routines: Sequence[Routine] = ()
    threads: Threads | None = None

    def __post_init__(self) -> None:
        if self.threads:
            words, calls, sections = self.threads
            addresses = np.array([routine.code.addresses[routine.name] for routine in self.routines], dtype=np.int64)
            self._words = words.copy()
            self._words[calls] = addresses[words[calls]]
            firsts = (ctypes.c_void_p * len(SECTIONS)).from_address(self.code.addresses["words"])
            firsts[:] = (self._words.ctypes.data + 8 * sections).tolist()

    @classmethod
    @deep_recursion
    def of(cls, program: Program, variant: Variant, threaded: ThreadedCode) -> NativeKernel:
        lanes, level = variant.lanes, variant.level
        steps = int(_OPERATIONS_BETWEEN_STOP_CHECKS / (program.step_work * lanes + 1)) + 1
        kernel = partial(cls, lanes, level, program.layout.lanes_start, steps)
        if variant.threaded:
            follower = MachineCode(_follower(level), (*_ENTRIES, "words"))
            return kernel(follower, _routines(threaded, variant), threaded.linked(lanes))
        functions, external = llvm_functions(
            program, lanes, inline=level is FULL, width=vector_width(), inputs=variant.inputs
        )
        return kernel(MachineCode(object_code(functions, level), _ENTRIES, external))

    def as_data(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """What JSON can hold, and arrays. None of it holds an address of this process."""
        codes = list(dict.fromkeys([self.code, *(routine.code for routine in self.routines)]))
        header = {
            "settings": [self.lanes, self.level, self.lanes_start, self.steps_between_stop_checks],
            "codes": [[list(code.addresses), code.external] for code in codes],
            "routines": [[codes.index(routine.code), routine.name] for routine in self.routines],
        }
        arrays = {f"code {number}": np.frombuffer(code.code, np.uint8) for number, code in enumerate(codes)}
        return header, arrays | (self.threads._asdict() if self.threads else {})

    @classmethod
    def from_data(cls, header: dict[str, Any], arrays: dict[str, np.ndarray]) -> NativeKernel:
        codes = [MachineCode(arrays[f"code {number}"].tobytes(), *own) for number, own in enumerate(header["codes"])]
        routines = [Routine(codes[number], name) for number, name in header["routines"]]
        threads = Threads(*[arrays[name] for name in Threads._fields]) if routines else None
        lanes, level, lanes_start, steps = header["settings"]
        return cls(lanes, level, lanes_start, steps, codes[0], routines, threads)

    def bind(self, job: Job) -> Callable[[], np.ndarray]:
        start = self.lanes_start
        memory = aligned_zeros(start + job.slot_count * self.lanes)
        memory[:start] = job.image[:start]
        fields = dict(self.code.addresses, slots=memory[start:].ctypes.data, image=job.image[start:].ctypes.data)
        for name in ("values", "input_slots", "steps", "output_slots", "out", "stop"):
            fields[name] = getattr(job, name).ctypes.data
        strides = [stride // 8 for stride in job.values.strides + job.out.strides]
        fields.update(zip(driver.STRIDES, strides))
        fields.update(zip(("scenarios", "rows", "outputs"), job.out.shape))
        fields.update(
            image_slots=len(job.image) - start,
            slot_count=job.slot_count,
            early_inputs=job.early_inputs,
            inputs=len(job.input_slots),
            steps_between_stop_checks=self.steps_between_stop_checks,
        )
        packed = np.array([fields[name] for name in driver.FIELDS], dtype=np.int64)
        is_brief = self.level == QUICK and job.out.size < _RESULTS_WORTH_THE_OPTIMISER
        code = _driver(self.lanes, QUICK if is_brief else PLAIN)
        drive, shared = _TWO_ARGUMENTS(code.addresses["run"]), memory[:start]
        addresses = memory.ctypes.data, packed.ctypes.data

        # The default keeps alive all that the addresses point to.
        def run(_held: object = (self, code, job, packed)) -> np.ndarray:
            drive(*addresses)
            return shared

        return run

    def call(self, section: str, memory: np.ndarray) -> None:
        _ONE_ARGUMENT(self.code.addresses[section])(memory.ctypes.data)

    def march(self, memory: np.ndarray, steps: int) -> None:
        march = _TWO_ARGUMENTS(self.code.addresses["march"])
        for done in range(0, steps, self.steps_between_stop_checks):
            march(memory.ctypes.data, min(self.steps_between_stop_checks, steps - done))

    def move(self, move: Move) -> None:
        addresses, memory = self.code.addresses, move.memory.ctypes.data
        sections = np.array([addresses[name] for name in move.before + move.after], dtype=np.int64)
        fields = {name: getattr(move, name).ctypes.data for name in driver.MOVE_TABLES}
        fields.update(
            ancestors=0 if move.ancestors is None else move.ancestors.ctypes.data,
            lanes_start=memory + 8 * self.lanes_start,
            before=sections.ctypes.data,
            whole_steps=addresses["whole_steps"],
            after=sections.ctypes.data + 8 * len(move.before),
            first_batch=move.batches.start,
            batch_count=len(move.batches),
            all_batches=len(move.source),
            slot_count=len(move.slots),
            inherited_count=len(move.inherited),
            clock_count=len(move.clock),
            before_count=len(move.before),
            steps=move.steps,
            after_count=len(move.after),
        )
        packed = np.array([fields[name] for name in driver.MOVE_FIELDS], dtype=np.int64)
        _TWO_ARGUMENTS(_mover(self.lanes).addresses["run"])(memory, packed.ctypes.data)


class Cost(NamedTuple):
    """Rough seconds to compile anything, a routine and an operation; and to run one on a number and on a vector.

    `along_arrays` is the share of the time on a number that is left where elements are computed side by side.
    """

    fixed: float
    routine: float
    compiling: float
    scalar: float
    vector: float
    along_arrays: float


_COSTS = {
    QUICK: Cost(0.002, 0.2e-3, 12e-6, 0.35e-9, 1.0e-9, 0.2),
    PLAIN: Cost(0.008, 0.8e-3, 60e-6, 0.11e-9, 0.2e-9, 0.55),
    FULL: Cost(0.02, 0, 250e-6, 0.08e-9, 0.12e-9, 0.55),
}
_SECONDS_TO_START = 0.012
_SECONDS_TO_CALL_A_ROUTINE = 4e-9
# With one vector, a step mostly waits for each result in turn. This is the time for each vector when there are more.
_TIME_BY_VECTORS = {1: 1.0, 2: 0.7, 4: 0.55}
# Up to this many operations a step is one function, which the optimiser can keep in registers.
_SMALL = 500
# With more lanes than this, the numbers of a larger model no longer fit in the processor's first cache.
_MOST_LANES = 16


class Kernels:
    """The compiled variants of one program."""

    # The time that this process has given to Python so far, in place of starting LLVM.
    seconds_waited = 0.0

    def __init__(self, program: Program) -> None:
        self.program = program
        self.compiled: dict[Variant, NativeKernel] = {}
        # The time that each variant would have saved so far, so that many small calls earn a compile too.
        self.regret: dict[Variant, float] = {}

    @cached_property
    def threaded(self) -> ThreadedCode:
        return ThreadedCode(self.program)

    def can_wait(self, work: float) -> bool:
        """Whether to leave one run of `work` operations to Python, which is then charged for it."""
        if _driver.cache_info().currsize:
            return False
        seconds = Kernels.seconds_waited + seconds_in_python(self.program, work)
        # Forms of equations repeat, so the time for routines grows more slowly than the model.
        if seconds > _SECONDS_TO_START + 0.5e-3 * math.sqrt(self.program.size):
            return False
        Kernels.seconds_waited = seconds
        return True

    @cached_property
    def _share_in_arrays(self) -> float:
        """Of a step's operations, the share whose elements can be computed side by side."""
        assignments = list(self.program.assignments("evaluate", "advance"))
        in_arrays = [each for each in assignments if each.loops and ElementLanes.index_of(each) is not None]
        return total_work(in_arrays) / total_work(assignments)

    def get(self, variant: Variant) -> Kernel:
        if variant not in self.compiled:
            self.compiled[variant] = NativeKernel.of(self.program, variant, self.threaded)
        return self.compiled[variant]

    def choose(self, scenarios: int, work: float, slots: int, inputs: frozenset[int] | None) -> tuple[Kernel, float]:
        """For that many scenarios of `work` operations each. Also gives about how long one scenario will take."""
        running = {
            variant: math.ceil(scenarios / variant.lanes) * work * self._seconds_per_operation(variant)
            for variant in self._variants(scenarios, slots, inputs)
        }
        best = min(running, key=lambda variant: running[variant] + self._seconds_to_compile(variant))
        for variant, seconds in running.items():
            self.regret[variant] = self.regret.get(variant, 0) + max(0, running[best] - seconds)
        return self.get(best), running[best] / scenarios

    def _variants(self, scenarios: int, slots: int, inputs: frozenset[int] | None) -> list[Variant]:
        width, is_small = vector_width(), self.program.size < _SMALL
        variants = [Variant(1, QUICK, threaded=True), Variant(1, PLAIN)]
        if is_small:
            variants.append(Variant(1, FULL))
        if scenarios == 1:
            return variants
        variants.append(Variant(width, QUICK, threaded=True))
        for lanes in (width * vectors for vectors in _TIME_BY_VECTORS):
            if lanes <= _MOST_LANES:
                variants += [Variant(lanes, PLAIN, threaded=True), Variant(lanes, PLAIN, inputs=inputs)]
            if is_small:
                variants.append(Variant(lanes, FULL, inputs=inputs))
        return [variant for variant in variants if variant.lanes == 1 or slots * variant.lanes < limits.MEMORY_VALUES]

    def _seconds_per_operation(self, variant: Variant) -> float:
        cost, vectors = _COSTS[variant.level], variant.lanes // vector_width()
        if vectors:
            seconds = cost.vector * vectors * _TIME_BY_VECTORS[vectors]
        else:
            seconds = cost.scalar * (1 - (1 - cost.along_arrays) * self._share_in_arrays)
        if variant.threaded:
            seconds = seconds * 1.6 + _SECONDS_TO_CALL_A_ROUTINE * self.threaded.calls_per_step / self.program.step_work
        return seconds

    def _seconds_to_compile(self, variant: Variant) -> float:
        if variant in self.compiled:
            return 0
        cost, routines, size = _COSTS[variant.level], 0, self.program.size * 1.3
        if variant.threaded:
            forms = [form for form in self.threaded.examples if (variant, form) not in _ROUTINES]
            routines, size = len(forms), sum(form.count(";") for form in forms)
        elif variant.lanes == 1:
            # A loop along an array is written out for vectors and for what they leave over.
            size *= 1 + self._share_in_arrays
        seconds = (
            cost.fixed + routines * cost.routine + size * cost.compiling * max(1, variant.lanes / vector_width()) ** 0.7
        )
        return max(0, seconds - self.regret.get(variant, 0))
