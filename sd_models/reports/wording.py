"""Warnings and run specs in words, for the reader of a page, who never sees the terminal."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

from builder.paths import message_without_folders
from builder.public_model import Model
from runners.compiler.clock import Clock


def for_readers(texts: Iterable[str], model: Model, *other_files: Path) -> list[str]:
    """Each warning once, without the folders of the model's files, of `other_files`, or of any other path."""
    files = [Path(file) for file in (model.path, *model.input_files, *other_files) if file]
    return [message_without_folders(text, files) for text in dict.fromkeys(texts)]


def describe_clock(clock: Clock, time_units: str) -> str:
    span = f"Time {clock.start:.12g} to {clock.stop:.12g} {time_units}".strip()
    return f"{span}, DT {clock.dt:.12g}, {'Euler' if clock.method == 'euler' else clock.method.upper()}"
