"""The reference engine: a program as plain Python. Only slot numbers and floats enter the code."""

from __future__ import annotations

import math
import struct
from collections import Counter
from collections.abc import Callable
from functools import partial
from itertools import count
from operator import itemgetter
from typing import Any

import numpy as np

from builder.equations.recursion import deep_recursion
from runners.compiler.emit.program import Program, total_work
from runners.compiler.ir import Value
from runners.compiler.ir.operations import OPERATIONS, curve
from runners.compiler.ir.system import Assignment, Statement, When
from runners.compiler.ir.traverse import invariants, nodes
from runners.engines.kernel import Job, Move

_INLINE = {
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "mul": "{0} * {1}",
    "div": "{0} / {1} if {1} else op_div({0}, {1})",
    "neg": "-{0}",
    "lt": "1.0 if {0} < {1} else 0.0",
    "le": "1.0 if {0} <= {1} else 0.0",
    "eq": "1.0 if {0} == {1} else 0.0",
    "ne": "1.0 if {0} != {1} else 0.0",
    "and": "1.0 if {0} and {1} else 0.0",
    "or": "1.0 if {0} or {1} else 0.0",
    "not": "0.0 if {0} else 1.0",
    "select": "{1} if {0} else {2}",
}
# Python's parser limits the depth of brackets.
_TALLEST_NESTED = 30
Names = dict[Value, str]


def seconds_in_python(program: Program, work: float) -> float:
    """About how long one run of `work` operations takes, with its compile.

    It is infinite if it cannot be foreseen, as with buffers that grow, and with folds that may be nested.
    """
    every = list(program.assignments(*program.sections))
    if program.layout.growing or any(len(each.folds) > 1 for each in every):
        return math.inf
    once = total_work(every)
    slow = total_work(each for each in every if each.loops or each.folds or each.work > each.size)
    return sum(each.size for each in every) * 10e-6 + (work + once) * (16e-9 + 40e-9 * slow / once)


class PythonKernel:
    lanes = 1

    @deep_recursion
    def __init__(self, program: Program) -> None:
        self.start = program.layout.lanes_start
        self.code: dict[str, Any] = {f"op_{name}": function for name, function in OPERATIONS.items()}
        self.code.update(op_curve=curve, inf=math.inf, nan=math.nan)
        exec(_Source(program).text(), self.code)

    def bind(self, job: Job) -> Callable[[], np.ndarray]:
        return partial(self._run, job)

    def _run(self, job: Job) -> np.ndarray:
        code, start = self.code, self.start
        memory = job.image.tolist()
        lane = memory[start:] + [0.0] * (start + job.slot_count - len(memory))
        inputs, outputs = (job.input_slots + start).tolist(), (job.output_slots + start).tolist()
        # This is several times quicker than numpy's reading of a list. The two spare numbers ensure a tuple.
        pick, row = itemgetter(*outputs, 0, 0), struct.Struct(f"{len(outputs) + 2}d")
        rows = bytearray(len(job.steps) * row.size)
        for scenario, values in enumerate(job.values.tolist()):
            memory[start:] = lane
            code["reset"](memory)
            given = list(zip(inputs, values))
            for slot, value in given[: job.early_inputs]:
                memory[slot] = value
            code["constants"](memory)
            code["initial"](memory)
            for slot, value in given[job.early_inputs :]:
                memory[slot] = value
            code["evaluate"](memory)
            for number, steps in enumerate(np.diff(job.steps, prepend=0).tolist()):
                for _ in range(steps):
                    if job.stop[0]:
                        return np.array(memory[:start])
                    code["advance"](memory)
                    code["evaluate"](memory)
                code["report"](memory)
                row.pack_into(rows, number * row.size, *pick(memory))
            job.out[scenario] = np.frombuffer(rows).reshape(len(job.steps), -1)[:, :-2]
        return np.array(memory[:start])

    def call(self, section: str, memory: np.ndarray) -> None:
        numbers = memory.tolist()
        self.code[section](numbers)
        memory[:] = numbers

    def march(self, memory: np.ndarray, steps: int) -> None:
        numbers = memory.tolist()
        for _ in range(steps):
            self.code["advance"](numbers)
            self.code["evaluate"](numbers)
        memory[:] = numbers

    def move(self, move: Move) -> None:
        memory, slots = move.memory, self.start + move.slots
        for run in move.batches:
            memory[move.clock_slots], memory[slots] = move.clock, move.source[run, :, 0]
            if move.ancestors is not None:
                memory[slots[move.inherited]] = move.source[move.ancestors[run], move.inherited, 0]
            numbers = memory.tolist()
            for section in (*move.before, *("evaluate", "advance") * move.steps, *move.after):
                self.code[section](numbers)
            memory[:] = numbers
            move.clocks[:, run], move.target[run, :, 0] = memory[move.clock_slots], memory[slots]


class _Source:
    """A value that a statement uses once is written where it is used. Any other is given a name first."""

    def __init__(self, program: Program) -> None:
        self.program, self.layout = program, program.layout
        self.lines: list[str] = []
        self.numbers = count()
        self.uses: Counter[Value] = Counter()

    def text(self) -> str:
        for name, statements in self.program.sections.items():
            self.lines += [f"def {name}(m):", " pass"]
            for statement in statements:
                self.numbers = count()
                self.statement(statement, " ")
        return "\n".join(self.lines)

    def statement(self, statement: Statement, indent: str) -> None:
        names: Names = {}
        if isinstance(statement, When):
            self.uses.clear()
            self.lines.append(f"{indent}if {self.value(statement.condition, names, indent)}:")
            for inner in statement.body:
                self.statement(inner, indent + " ")
        elif isinstance(statement, Assignment):
            self.uses = Counter([statement.value, *_operands(statement.target, statement.value, *statement.loops)])
            for index in statement.loops:
                indent = self.loop(index, names, indent)
            value = self.value(statement.value, names, indent)
            self.lines.append(f"{indent}{self.cell(statement.target, names, indent)} = {value}")
        else:
            self.lines.append(f"{indent}evaluate(m)")

    def loop(self, index: Value, names: Names, indent: str) -> str:
        times = self.value(index.arguments[0], names, indent)
        names[index] = f"v{next(self.numbers)}"
        self.lines.append(f"{indent}for i{names[index]} in range(int({times})):")
        self.lines.append(f"{indent} {names[index]} = float(i{names[index]})")
        return indent + " "

    def cell(self, load: Value, names: Names, indent: str) -> str:
        start = 0 if load.array.shared else self.layout.lanes_start
        if not load.arguments:
            return f"m[{start + self.layout.first_slot[load.array]}]"
        offset, strides, computed = self.layout.address(load)
        terms = [str(start + offset)]
        terms += [f"i{names[index]} * {stride}" for index, stride in strides]
        if computed is not None:
            terms.append(f"int({self.value(computed, names, indent)})")
        if load.array in self.layout.growing:
            terms.append(f"int({self.value(self.layout.growing[load.array].at(), names, indent)})")
        return f"m[{' + '.join(terms)}]"

    def value(self, value: Value, names: Names, indent: str) -> str:
        if value.number is not None:
            return f"({value.number!r})"
        if value.operation == "prefer":
            return self.value(value.arguments[0], names, indent)
        if value.operation == "load" and all(index.number is not None for index in value.arguments):
            return self.cell(value, names, indent)
        if value not in names:
            if value.operation == "load":
                text = self.cell(value, names, indent)
            elif value.operation == "fold":
                text = self.fold(value, names, indent)
            elif value.operation == "curve":
                table, row, x = value.arguments[0].array, *(self.value(at, names, indent) for at in value.arguments[1:])
                text = f"op_curve(m, {self.layout.first_slot[table]}, {table.shape[1]}, {row}, {x})"
            else:
                arguments = [self.value(argument, names, indent) for argument in value.arguments]
                call = f"op_{value.operation}({', '.join(arguments)})"
                text = _INLINE.get(value.operation, call).format(*arguments)
            if self.uses[value] == 1 and value.height < _TALLEST_NESTED:
                return f"({text})"
            names[value] = f"v{next(self.numbers)}"
            self.lines.append(f"{indent}{names[value]} = {text}")
        return names[value]

    def fold(self, fold: Value, names: Names, indent: str) -> str:
        index, carry, start, body = fold.arguments
        self.uses.update(outside := invariants(fold))
        steady = {invariant: self.value(invariant, names, indent) for invariant in outside}
        inner = {bound: name for bound, name in names.items() if bound.operation in ("counter", "carry")} | steady
        inner[carry] = f"v{next(self.numbers)}"
        self.lines.append(f"{indent}{inner[carry]} = {self.value(start, names, indent)}")
        deeper = self.loop(index, inner, indent)
        self.lines.append(f"{deeper}{inner[carry]} = {self.value(body, inner, deeper)}")
        return inner[carry]


def _operands(*roots: Value) -> list[Value]:
    """Each use of a value. It counts twice where the text repeats it, or stands for it."""
    twice = ("div", "load", "prefer")
    return [operand for node in nodes(*roots) for operand in node.arguments * (2 if node.operation in twice else 1)]
