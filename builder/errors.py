"""The one error and the one warning that users see."""

from __future__ import annotations

import difflib
import sys
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from importlib import import_module
from types import FrameType
from typing import Any

_OWN_PACKAGES = ("builder", "runners", "sd_models", "contextlib")
_HIDDEN_PACKAGES = (*_OWN_PACKAGES, "IPython")
_DIVERTED: ContextVar[list[str] | None] = ContextVar("diverted", default=None)


@dataclass(frozen=True)
class Fault:
    """One thing that is wrong, and where."""

    cause: str
    variable: str | None = None
    file: str | None = None
    line: int | None = None

    def at(self, variable: str | None = None, file: str | None = None, line: int | None = None) -> Fault:
        """Fill in the parts of the place that are still unknown."""
        return replace(self, variable=self.variable or variable, file=self.file or file, line=self.line or line)

    def __str__(self) -> str:
        place = ", ".join(part for part in (self.file, self.line and f"line {self.line}") if part)
        return ": ".join(part for part in (place, self.variable and f"'{self.variable}'", self.cause) if part)


class ModelError(Exception):
    """A fault of a model, a file or an argument. Its `faults` hold each one that was found.

    Args:
        cause: What is wrong, or several faults.
        variable: The name of the variable at fault.
        file: The file at fault.
        line: The line in that file.

    Examples:
        >>> try:
        ...     sd.run(sd.load("examples/foxes.stmx"), {"omegga": 0})
        ... except sd.ModelError as error:
        ...     print(error.faults[0].cause)
        unknown name 'omegga'; did you mean 'omega'?
    """

    def __init__(
        self,
        cause: str | Iterable[Fault],
        *,
        variable: str | None = None,
        file: object = None,
        line: int | None = None,
    ) -> None:
        found = [Fault(cause)] if isinstance(cause, str) else cause
        path = None if file is None else str(file)
        self.faults = tuple(dict.fromkeys(fault.at(variable, path, line) for fault in found))
        super().__init__(self.faults)

    def __str__(self) -> str:
        if len(self.faults) == 1:
            return str(self.faults[0])
        return "\n".join([f"{len(self.faults)} faults:", *(f"  {fault}" for fault in self.faults)])

    def _render_traceback_(self) -> list[str]:
        """What IPython and Jupyter show: the user's own lines and the message, without the frames inside sd-models."""
        frames = [step for step in traceback.walk_tb(self.__traceback__) if _package(step[0]) not in _HIDDEN_PACKAGES]
        lines = [f"line {step.lineno}: {step.line}" for step in traceback.StackSummary.extract(iter(frames))]
        return [*lines, f"ModelError: {self}"]


class ModelWarning(UserWarning):
    """Something that does not stop the work, but may make its numbers wrong.

    Examples:
        >>> import warnings
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("error", sd.ModelWarning)  # stop at the first one
        ...     result = sd.run(sd.load("examples/foxes.stmx"))
    """


class Remark(str):
    """The text of a warning, or the cause in one, that does not bear on the numbers."""


@contextmanager
def located(*, variable: str | None = None, file: object = None, line: int | None = None) -> Iterator[None]:
    """Add this place to the faults that the block raises, where they do not name one of their own."""
    try:
        yield
    except ModelError as error:
        raise ModelError(error.faults, variable=variable, file=file, line=line) from None


def warn(message: object) -> None:
    """Raise a ModelWarning that points at the user's own line."""
    cause = message.cause if isinstance(message, Fault) else message
    text = Remark(message) if isinstance(cause, Remark) else str(message)
    if (diverted := _DIVERTED.get()) is not None:
        diverted.append(text)
        return
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and _package(frame) in _OWN_PACKAGES:
        level, frame = level + 1, frame.f_back
    warnings.warn(str(text), ModelWarning, stacklevel=level)


@contextmanager
def diverted_warnings() -> Iterator[list[str]]:
    """The block's warnings go to the list, and are not raised. Unlike `catch_warnings`, it spares other threads."""
    texts: list[str] = []
    token = _DIVERTED.set(texts)
    try:
        yield texts
    finally:
        _DIVERTED.reset(token)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """When the block ends, the list holds each of its warnings once, and they are raised as usual."""
    try:
        with diverted_warnings() as texts:
            yield texts
    finally:
        texts[:] = dict.fromkeys(texts)
        for text in texts:
            warn(text)


def _package(frame: FrameType) -> str:
    return frame.f_globals.get("__name__", "").partition(".")[0]


def did_you_mean(name: str, candidates: Iterable[str]) -> str:
    """A suffix for a message, such as "; did you mean 'fox'?", or nothing when no candidate is close."""
    spellings = {candidate.casefold().replace("_", " "): candidate for candidate in candidates}
    close = difflib.get_close_matches(name[:200].casefold().replace("_", " "), spellings, n=1)
    return f"; did you mean '{spellings[close[0]]}'?" if close else ""


def counted(count: int, noun: str) -> str:
    """For a message: "1 element", or "2 elements"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Iterable[object], most: int = 8) -> str:
    """Names in quotes, for a message."""
    quoted = [f"'{name}'" for name in names]
    return ", ".join(quoted[:most]) + (f" and {len(quoted) - most:,} more" if len(quoted) > most else "")


def require(module: str, extra: str) -> Any:
    """Import a library that is installed only with an extra, or say how to install it."""
    try:
        return import_module(module)
    except ImportError:
        cause = f"this needs {module.partition('.')[0]}: install sd-models with its '{extra}' or 'all' extra"
        raise ModelError(f'{cause}, such as pip install ".[{extra}]" in its folder') from None
