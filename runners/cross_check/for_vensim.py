"""Saves a model for Vensim, once the file has been read back and run."""

from __future__ import annotations

import tempfile
from pathlib import Path

import pandas as pd

from builder.equations import tree
from builder.equations.builtin_traits import RANDOM
from builder.equations.recursion import deep_recursion
from builder.errors import ModelError, diverted_warnings, listed, warn
from builder.files import PathLike, as_path
from builder.model.data import ModelData
from builder.names import column_key, element_label, key
from builder.portable.causes import reached
from builder.vensim.reader import read_vensim
from builder.vensim.write.unedited import mentioned_by
from builder.vensim.write.writer import VensimFile
from runners.cross_check.same_run import quiet_run, require_same_run


@deep_recursion
def write_vensim(model: ModelData, path: PathLike) -> None:
    path = as_path(path)
    file = VensimFile(model, path.parent, trusts_arrays=True)
    try:
        _check(file)
    except ModelError:
        if not file.sheet.has_trusted_loops:
            raise
        file = VensimFile(model, path.parent, trusts_arrays=False)
        _check(file, has_loops_of_cuts=True)
    if copied := file.write(path):
        warn(f"{path}: it reads {listed(copied)}, so keep the copies that now lie beside it")
    for note in file.notes():
        warn(f"{path}: {note}")


def _check(file: VensimFile, *, has_loops_of_cuts: bool = False) -> None:
    if file.is_as_read:
        return
    try:
        ours = quiet_run(file.model)
    except ModelError:
        # A Vensim model may use what only Vensim can run. We have no numbers for it to differ from.
        if file.unedited is None:
            raise
        return
    with tempfile.TemporaryDirectory() as folder, diverted_warnings():
        file.write(Path(folder, "saved.mdl"))
        saved = read_vensim(Path(folder, "saved.mdl"), outside_links=False)
    theirs = quiet_run(saved, ours.index)
    require_same_run(ours, theirs, _their_columns(file, saved, ours, theirs), has_loops_of_cuts=has_loops_of_cuts)


def _their_columns(file: VensimFile, saved: ModelData, ours: pd.DataFrame, theirs: pd.DataFrame) -> dict[str, str]:
    """Of all that no random draw reaches. A lookup has no column, and nor has an element that is just NaN."""
    headings = {column_key(heading): heading for heading in theirs}
    by_chance = _reached_by_draws(saved)
    found = {}
    for label, name, subscripts in file.columns():
        heading = headings.get(column_key(element_label(name, subscripts)))
        if label in ours and heading is not None and key(name) not in by_chance:
            found[label] = heading
    return found


def _reached_by_draws(model: ModelData) -> set[str]:
    readers: dict[str, list[str]] = {}
    for variable in model:
        for name in mentioned_by(variable):
            readers.setdefault(name, []).append(key(variable.name))
    for macro in model.macros:
        for name in {*tree.mentioned([macro.equation.tree])}.union(*(variable.mentioned for variable in macro.body)):
            readers.setdefault(name, []).append(key(macro.name))
    drawing = [reader for function in RANDOM - model.variables.keys() for reader in readers.get(function, ())]
    return reached(drawing, lambda name: readers.get(name, ()))
