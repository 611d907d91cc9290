"""Writing one LLVM function as text. Text is several times quicker to build than llvmlite's object tree."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from contextlib import contextmanager


def literal(number: float) -> str:
    return "0x" + struct.pack(">d", number).hex()


def typed(element: str, lanes: int) -> str:
    return element if lanes == 1 else f"<{lanes} x {element}>"


def constant(number: float, element: str, lanes: int) -> str:
    """The same number in every lane. A whole number is taken modulo 2^64."""
    text = literal(number) if element == "double" else str((int(number) + 2**63) % 2**64 - 2**63)
    return text if lanes == 1 else f"splat ({element} {text})"


class Function:
    def __init__(self, header: str) -> None:
        self.lines = [f"define {header} {{", "entry:"]
        self.block = "entry"
        self.count = 0

    def do(self, instruction: str) -> None:
        self.lines.append(instruction)

    def let(self, instruction: str) -> str:
        self.count += 1
        self.lines.append(f"%v{self.count} = {instruction}")
        return f"%v{self.count}"

    def label(self) -> str:
        self.count += 1
        return f"b{self.count}"

    def enter(self, label: str) -> None:
        self.lines.append(f"{label}:")
        self.block = label

    def offset(self, pointer: str, index: str | int, element: str = "double") -> str:
        return self.let(f"getelementptr inbounds {element}, ptr {pointer}, i64 {index}")

    def splat(self, scalar: str, element: str, lanes: int) -> str:
        if lanes == 1:
            return scalar
        kind = typed(element, lanes)
        first = self.let(f"insertelement {kind} poison, {element} {scalar}, i32 0")
        return self.let(f"shufflevector {kind} {first}, {kind} poison, <{lanes} x i32> zeroinitializer")

    def any_lane(self, flags: str, lanes: int) -> str:
        if lanes == 1:
            return flags
        return self.let(f"icmp ne i{lanes} {self.let(f'bitcast <{lanes} x i1> {flags} to i{lanes}')}, 0")

    @contextmanager
    def when(self, condition: str) -> Iterator[None]:
        body, end = self.label(), self.label()
        self.do(f"br i1 {condition}, label %{body}, label %{end}")
        self.enter(body)
        yield
        self.do(f"br label %{end}")
        self.enter(end)

    @contextmanager
    def loop(self, times: str | int, carried: Carried | None = None) -> Iterator[str]:
        """Gives the index. The body sets `carried.next`; after the loop, `carried.name` holds the last one."""
        before, head, body, again, end = self.block, self.label(), self.label(), self.label(), self.label()
        self.do(f"br label %{head}")
        self.enter(head)
        index = self.let(f"phi i64 [0, %{before}], [%{head}.index, %{again}]")
        if carried:
            carried.name = self.let(f"phi {carried.kind} [{carried.next}, %{before}], ")
        unfinished = len(self.lines) - 1
        self.do(f"br i1 {self.let(f'icmp slt i64 {index}, {times}')}, label %{body}, label %{end}")
        self.enter(body)
        yield index
        if carried:
            self.lines[unfinished] += f"[{carried.next}, %{again}]"
        self.do(f"br label %{again}")
        self.enter(again)
        self.do(f"%{head}.index = add nuw nsw i64 {index}, 1")
        self.do(f"br label %{head}")
        self.enter(end)

    def finish(self, result: str = "void") -> str:
        return "\n".join([*self.lines, f"ret {result}", "}"])


class Carried:
    """A value that a loop hands from one count to the next."""

    def __init__(self, kind: str, start: str) -> None:
        self.kind, self.next, self.name = kind, start, ""
