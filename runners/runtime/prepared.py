"""A prepared function: from a table of values, and the keys of the random draws, to the results of whole runs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from builder import limits
from builder.arguments import as_count
from builder.errors import ModelError, warn
from runners.compiler.emit.program import Program
from runners.runtime.batch_runner import Progress
from runners.runtime.compiled_model import Selection
from runners.runtime.loaded_program import LoadedProgram

# A longer batch is worth its own setting up, and may want threads.
_MOST_OPERATIONS_KEPT_READY = 20_000_000
_MOST_SIZES_KEPT_READY = 8
# After about this long the kernel is chosen anew, since a better compile may by then save time.
_SECONDS_FOR_A_CHOICE = 0.005
_SECONDS_FOR_A_CALL = 5e-6
_MOST_EXTRA_WORK = 1.5
_MANY_ROWS = 20


@dataclass(eq=False)
class PreparedFunction:
    """Gives the slots `outputs` at the `steps` of the clock. It may run on several threads at once.

    It finds the quickest way by itself, and every way gives the same numbers. A short batch of a size that has come
    before is kept ready. Its code is optimised further as the calls add up. A first single run borrows the program
    for all columns, if that exists and does little more than the one for the columns `selections`.

    A scenario's rows are NaN from when a builtin gives up, unless it `ignores_refusals`. The engine "pysd" takes no
    program, so it needs `run_in_pysd`, which runs one row of values.
    """

    loaded: LoadedProgram
    steps: np.ndarray
    outputs: np.ndarray
    selections: tuple[Selection, ...] | None = None
    run_in_pysd: Callable[[list[float]], np.ndarray] | None = None
    ignores_refusals: bool = False
    # By the number of scenarios in a short batch: the jobs that no thread is using, and about how long one takes.
    _idle: dict[int, list[_ReadyJob]] = field(default_factory=dict, init=False)
    _seconds: dict[int, float] = field(default_factory=dict, init=False)

    def run(
        self,
        values: ArrayLike | None = None,
        keys: ArrayLike | None = None,
        workers: int | None = None,
        progress: Progress = None,
    ) -> np.ndarray:
        """Results by scenario, time and column. One key may serve all rows; by default each has its row's number."""
        table = self.loaded.as_table(values, keys)
        count = len(table)
        if count in self._seconds and (results := self._run_ready(table, keys)) is not None:
            if progress:
                progress(count)
            return results
        check_size(count * len(self.steps) * len(self.outputs))
        workers = None if workers is None else as_count("workers", workers)
        if not count or self.run_in_pysd or self.loaded.compiled.clock.is_adaptive:
            return self._run_one_by_one(table, keys, progress, is_single_run=values is None)
        if self.is_short(count):
            if len(self._seconds) >= _MOST_SIZES_KEPT_READY:
                self._idle, self._seconds = {}, {}
            self._seconds.setdefault(count, 1.0)
        return self._run_in_steps(table, keys, workers, progress)

    def for_one_run(self) -> PreparedFunction:
        """The same on the Python engine, if that would end before LLVM had started."""
        runner = self.loaded.runner
        if self.is_short(1) and runner.native.can_wait(runner.work(self.steps, self.outputs)):
            return replace(self, loaded=replace(self.loaded, engine="python"))
        return self

    def is_short(self, count: int) -> bool:
        """Whether setting up a batch of that many scenarios would be a large part of its time."""
        is_compiled = self.loaded.engine == "native" and not self.loaded.compiled.clock.is_adaptive
        return is_compiled and count * self.loaded.runner.work(self.steps, self.outputs) < _MOST_OPERATIONS_KEPT_READY

    def _run_ready(self, table: np.ndarray, keys: ArrayLike | None) -> np.ndarray | None:
        """None if a buffer proved too small."""
        count, runner = len(table), self.loaded.runner
        is_flagged = runner.program.failure and not self.ignores_refusals
        try:
            job = self._idle[count].pop()
        except (KeyError, IndexError):
            calls = 1 + int(_SECONDS_FOR_A_CHOICE / (self._seconds.get(count, 1.0) + _SECONDS_FOR_A_CALL))
            outputs = with_flag(runner.program, self.outputs) if is_flagged else self.outputs
            job = _ReadyJob(self.loaded, table.shape, self.steps, outputs, calls)
            self._seconds[count] = job.seconds
        job.inputs[:] = table if job.is_in_order else table[:, job.columns]
        if job.keys is not None:
            job.keys[:] = np.arange(count) if keys is None else keys
        shared = job.run()
        if runner.capacities and runner.grow(shared):
            return None
        results = (spoilt(job.out[..., :-1], job.out[..., -1]) if is_flagged else job.out).copy("K")
        job.calls -= 1
        if job.calls:
            self._idle.setdefault(count, []).append(job)
        return results

    def _run_in_steps(
        self, table: np.ndarray, keys: ArrayLike | None, workers: int | None, progress: Progress
    ) -> np.ndarray:
        loaded, slots = (len(table) == 1 and self._borrowed()) or (self.loaded, self.outputs)

        def results(steps: np.ndarray, outputs: np.ndarray, progress: Progress) -> np.ndarray:
            out = _empty_results(len(table), len(steps), len(outputs))
            loaded.runner.run(loaded.engine, loaded.job(table, keys, steps, outputs, out), workers, progress)
            return out

        program = loaded.runner.program
        if program.failure is None or self.ignores_refusals:
            return results(self.steps, slots, progress)
        if program.failure.varies or len(table) == 1 or len(self.steps) < _MANY_ROWS:
            out = results(self.steps, with_flag(program, slots), progress)
            return spoilt(out[..., :-1], out[..., -1])
        # A run of no steps reads a constant flag more cheaply than a column would.
        out = results(self.steps, slots, progress)
        return spoilt(out, results(self.steps[:1] * 0, with_flag(program, slots[:0]), None)[..., 0])

    def _borrowed(self) -> tuple[LoadedProgram, np.ndarray] | None:
        """The program for all columns and the slots of the outputs in it, if that saves a compile."""
        found = self.selections and self.loaded.compiled.within_everything(self.selections)
        if not found:
            return None
        own, (wider, slots) = self.loaded.runner, found
        # A buffer or a builtin that these columns do not need must not be able to refuse the run.
        ours, theirs = (
            (runner.capacities.keys(), runner.program.failure and runner.program.failure.refusals)
            for runner in (own, wider)
        )
        if ours == theirs and wider.work(self.steps, slots) < _MOST_EXTRA_WORK * own.work(self.steps, slots):
            return replace(self.loaded, runner=wider), slots
        return None

    def _run_one_by_one(
        self, table: np.ndarray, keys: ArrayLike | None, progress: Progress, *, is_single_run: bool
    ) -> np.ndarray:
        """In PySD, or with an adaptive method. A solver's failure is an error in a single run, and else a warning."""
        out = _empty_results(len(table), len(self.steps), len(self.outputs))
        if self.run_in_pysd:
            for scenario, row in enumerate(table.tolist()):
                out[scenario] = self.run_in_pysd(row)
                if progress:
                    progress(1)
        elif len(table):
            # scipy's solvers take a while to import.
            from runners.runtime.adaptive_run import run_adaptively

            job = self.loaded.job(table, keys, self.steps, self.outputs, out)
            if failures := run_adaptively(self.loaded, job, progress):
                if is_single_run:
                    raise ModelError(failures[0])
                share = f"in {len(failures):,} of {len(table):,} scenarios, as in this one, " if len(table) > 1 else ""
                warn(f"{share}{failures[0]}. The later results are NaN")
        return out


class _ReadyJob:
    """A kernel, with memory for a table of that shape. It serves one thread at a time, for `calls` calls."""

    def __init__(
        self, loaded: LoadedProgram, shape: tuple[int, ...], steps: np.ndarray, outputs: np.ndarray, calls: int
    ) -> None:
        runner, (count, width) = loaded.runner, shape
        self.out = _empty_results(count, len(steps), len(outputs))
        job = loaded.job(np.zeros(shape), None, steps, outputs, self.out)
        kernel, seconds = runner.choose_for(loaded.engine, job, calls)
        self.seconds, self.calls = seconds * count / calls, calls
        self.run = kernel.bind(
            replace(job, slot_count=runner.program.layout.size_buffers(job.image, runner.capacities))
        )
        self.keys = job.values[:, 0] if loaded.is_random else None
        self.inputs = job.values[:, 1:] if loaded.is_random else job.values
        self.columns, _ = loaded.placed_inputs
        self.is_in_order = self.columns == list(range(width))


def with_flag(program: Program, outputs: np.ndarray) -> np.ndarray:
    """The slots of the outputs, and then that of the program's flag if it has one."""
    return np.append(outputs, program.layout.first_slot[program.failure.code]) if program.failure else outputs


def spoilt(results: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """The results, which are by scenario, time and column, made NaN wherever the flag was raised."""
    if codes[:, -1].any():
        results[np.broadcast_to(codes != 0, results.shape[:2])] = np.nan
    return results


def _empty_results(scenarios: int, rows: int, columns: int) -> np.ndarray:
    """One run is written row by row; many are read column by column."""
    return np.empty((1, rows, columns)) if scenarios == 1 else np.empty((columns, scenarios, rows)).transpose(1, 2, 0)


def check_size(count: int) -> None:
    if count > limits.RESULT_VALUES:
        raise ModelError(
            f"the result would hold {count:,} numbers, over the limit of {limits.RESULT_VALUES:,}; "
            "narrow it with variables= or times=, or stream a sweep to a Parquet file"
        )
