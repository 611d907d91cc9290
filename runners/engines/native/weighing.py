"""The functions of `engines/weighing`, compiled."""

from __future__ import annotations

import ctypes
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from runners.compiler.ir.elementary import Number
from runners.engines.llvm import library
from runners.engines.llvm.assembly import Function, typed
from runners.engines.llvm.vectors import Operand, Vectors
from runners.engines.native.machine_code import MachineCode, OptimiserLevel, object_code

_LANES = 16


def for_each(function: Callable[..., Number], *tables: np.ndarray) -> np.ndarray:
    tables = tuple(np.ascontiguousarray(table, float) for table in tables)
    sets, count = max(table.shape[0] for table in tables), max(table.shape[1] for table in tables)
    results, places = np.empty((sets, count)), list[int]()
    for table in tables:
        rows, columns = table.shape
        places += table.ctypes.data, columns if rows > 1 else 0, int(columns > 1)
    _for_each(function, len(tables), _LANES if count >= _LANES else 1)(sets, count, results.ctypes.data, *places)
    return results


def resample(weights: np.ndarray, shifts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    totals, ancestors = np.empty(len(weights)), np.zeros(weights.size + 1, np.int64)
    _resample()(*weights.shape, *(table.ctypes.data for table in (weights, shifts, totals, ancestors)))
    return ancestors[:-1], totals


def _compiled(texts: Sequence[str], argument_count: int) -> Callable[..., None]:
    """The function `@run`, whose arguments are whole numbers and addresses."""
    code = MachineCode(object_code(list(texts), OptimiserLevel.PLAIN), ("run",))
    run = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * argument_count)(code.addresses["run"])
    # The address is valid only while the code is held.
    vars(run)["code"] = code
    return run


@cache
def _for_each(compute: Callable[..., Number], table_count: int, lanes: int) -> Callable[..., None]:
    """Each table is given by its address, and by the steps to its next row and its next column."""
    tables, kind = range(table_count), typed("double", lanes)
    parameters = "".join(f", ptr %table{at}, i64 %down{at}, i64 %across{at}" for at in tables)
    function = Function(f"void @run(i64 %sets, i64 %count, ptr %results{parameters}) #0")
    let, maths = function.let, Vectors(function, lanes)
    repeats = [let(f"alloca {kind}") for _ in tables]
    with function.loop("%sets") as row:
        starts = []
        for at in tables:
            # A table with one column is read from a vector that repeats its number.
            start = function.offset(f"%table{at}", let(f"mul i64 {row}, %down{at}"))
            repeated = function.splat(let(f"load double, ptr {start}"), "double", lanes)
            function.do(f"store {kind} {repeated}, ptr {repeats[at]}")
            starts.append(let(f"select i1 {let(f'icmp eq i64 %across{at}, 0')}, ptr {repeats[at]}, ptr {start}"))
        results = function.offset("%results", let(f"mul i64 {row}, %count"))
        with function.loop(let(f"udiv i64 {let(f'add i64 %count, {lanes - 1}')}, {lanes}")) as vector:
            # The last vector overlaps the one before.
            first = function.least(let(f"mul i64 {vector}, {lanes}"), let(f"sub i64 %count, {lanes}"))
            places = [function.offset(starts[at], let(f"mul i64 {first}, %across{at}")) for at in tables]
            result = compute(maths, *(maths.let("double", f"load {kind}, ptr {place}, align 8") for place in places))
            function.do(f"store {result}, ptr {function.offset(results, first)}, align 8")
    return _compiled([function.finish(), *library.definitions(maths.calls)], 3 + 3 * table_count)


@cache
def _resample() -> Callable[..., None]:
    """Where each particle's offspring end, it notes the number of the next. Those notes then fill the gaps."""
    function = Function("void @run(i64 %sets, i64 %count, ptr %weights, ptr %shifts, ptr %totals, ptr %ancestors) #0")
    let, maths = function.let, Vectors(function, 1)

    def number(table: str, place: str) -> Operand:
        return maths.let("double", f"load double, ptr {function.offset(table, place)}")

    with function.loop("%sets") as row:
        first = let(f"mul i64 {row}, %count")
        weights, notes = function.offset("%weights", first), function.offset("%ancestors", first, "i64")
        with function.counting("%count", ("double", "0.0")) as loop:
            loop.next = ((number(weights, loop.values[1]) + Operand(maths, "double", loop.values[0])).name,)
        total = Operand(maths, "double", loop.values[0])
        function.do(f"store {total}, ptr {function.offset('%totals', row)}")
        scale, shift = maths.let("double", "sitofp i64 %count to double") / total, number("%shifts", row)
        with function.counting("%count", ("double", "0.0"), ("i64", first)) as loop:
            so_far = number(weights, loop.values[2]) + Operand(maths, "double", loop.values[0])
            following, end = let(f"add i64 {loop.values[1]}, 1"), let(f"fptosi {so_far * scale + shift} to i64")
            function.do(f"store i64 {following}, ptr {function.offset(notes, end, 'i64')}")
            loop.next = so_far.name, following
    with function.counting(let("mul i64 %sets, %count"), ("i64", "0")) as loop:
        place = function.offset("%ancestors", loop.values[1], "i64")
        loop.next = (let(f"call i64 @llvm.smax.i64(i64 {let(f'load i64, ptr {place}')}, i64 {loop.values[0]})"),)
        function.do(f"store i64 {loop.next[0]}, ptr {place}")
    return _compiled([function.finish()], 6)
