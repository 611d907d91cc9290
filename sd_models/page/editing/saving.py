"""The file of a model that is being edited. This is the only place where the editor reads or writes beside it."""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from builder.errors import ModelError, diverted_warnings, listed
from builder.files import atomic_path, guarding_inputs, read_bytes, reading_only, standing_in
from builder.model.comparing import are_presented_alike
from builder.model.scopes import Scope
from builder.public_model import Model
from builder.xmile.read.reader import read_xmile
from builder.xmile.write.module_files import linked_modules, with_links
from builder.xmile.write.spelling import spelt_like, unspelt
from builder.xmile.write.stella_form import stella_form
from builder.xmile.write.writer import to_xmile
from sd_models.files import XMILE_SUFFIXES, load, save
from sd_models.page.live.session import stamp_of

# What tells one state of a file from another: of the model's file under OWN, and of those it links to by their paths.
Marks = dict[str, str]
OWN, ABSENT = "", "absent"

# One name that every system takes, with no folder, drive or stream in it.
_NAME = re.compile(r'(?!\.|(?i:con|prn|aux|nul|com\d|lpt\d)\.)[^\x00-\x1f\ud800-\udfff/\\:*?"<>|]{1,120}')
# In XMILE that Vensim exported, a typed equation can name a file.
_NOT_OPENED = (
    "the saved model would read this file, which it was not opened with; remove the equation that names it or, if it "
    "is linked data that was missing, open the model again"
)


class Content(NamedTuple):
    """A model as bytes. Its `sources` are the path that they were read as, and then a Vensim model's datasets."""

    data: bytes
    sources: list[str]
    marks: Marks


class Reading(NamedTuple):
    model: Model
    content: Content
    warnings: list[str]


@dataclass(frozen=True)
class ModelFile:
    """Unless it `is_named`, the path only suggests a name and a folder, and what lies there is never touched."""

    path: Path
    outside_links: bool = False
    data: tuple[Path, ...] = ()
    is_named: bool = True

    @property
    def can_be_saved_over(self) -> bool:
        return self.is_named and is_xmile(self.path)

    def beside(self, name: object) -> ModelFile:
        """A new file in the same folder."""
        if not isinstance(name, str) or not _NAME.fullmatch(name):
            raise ModelError(f"{name!r:.60} cannot be a file's name; give a plain name, with no folder")
        if not name.lower().endswith((*XMILE_SUFFIXES, ".mdl")):
            raise ModelError("end the name with .stmx, .itmx or .xmile, or with .mdl for a copy for Vensim")
        if os.path.lexists(self.path.with_name(name)):
            raise ModelError("there is a file of that name already; choose another name", file=name)
        return replace(self, path=self.path.with_name(name), data=(), is_named=True)

    def marks(self, known: Iterable[str] = ()) -> Marks:
        """As the files are now: the model's own, and the others that are `known`."""
        own = ABSENT
        if self.is_named and os.path.lexists(self.path):
            own = "unreadable"
            with suppress(ModelError):
                own = _digest(read_bytes(self.path))
        return _marks(own, (Path(file) for file in known if file != OWN))

    def content(self) -> Content:
        """What lies there now, be it a model or not."""
        data = read_bytes(self.path)
        return Content(data, [str(self.path)], {OWN: _digest(data)})

    def read(self) -> Reading:
        return self.read_as(read_bytes(self.path), [str(file) for file in (self.path, *self.data)])

    def read_as(self, data: bytes, sources: list[str] | None = None) -> Reading:
        """The model that the first of the `sources` would give if it held `data`. By default, this file as XMILE."""
        sources = sources or [str(self.path if self.can_be_saved_over else self.path.with_suffix(".stmx"))]
        path, *datasets = map(Path, sources)
        with standing_in(path, data), guarding_inputs([path]) as files, diverted_warnings() as warnings:
            if is_xmile(path) and not datasets:
                model = read_xmile(path, outside_links=self.outside_links, may_be_empty=True)
            else:
                model = load(path, outside_links=self.outside_links, data=datasets)
        linked = [file for file in files if file != path]
        own = [self.path] if self.is_named else []
        model.replace_fields(path=self.path if own else None, input_files=(*own, *linked))
        return Reading(model, Content(data, sources, _marks(_digest(data), linked)), list(dict.fromkeys(warnings)))

    def rendered(self, model: Model) -> Reading:
        """The model as XMILE, read back to be sure that it opens. A module stays in its file if that still gives it."""
        with diverted_warnings():
            whole = to_xmile(model)
        with reading_only(model.input_files, _NOT_OPENED):
            with suppress(ModelError):
                linked = list(linked_modules(model))
                while linked:
                    reading = self.read_as(with_links(whole, model, linked))
                    ours, theirs = Scope(model), Scope(reading.model)
                    same = [name for name in linked if _is_same_module(name, ours, theirs)]
                    if same == linked:
                        return reading
                    linked = same
            try:
                return self.read_as(whole)
            except ModelError as error:
                raise ModelError(f"the saved file would not open again; undo what led to this: {error}") from None

    def respelt(self, reading: Reading, original: ModelFile) -> Reading:
        """With the `original` file's own spelling of what has not changed, if that is the same XML."""
        with suppress(ModelError):
            data = spelt_like(read_bytes(original.path), reading.content.data)
            if data != reading.content.data and unspelt(data) == unspelt(reading.content.data):
                return self.read_as(data)
        return reading

    def write(self, data: bytes, expected: str) -> None:
        """Refuses unless the file still has the `expected` mark."""
        with atomic_path(self.path) as scratch:
            with scratch.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            if self.marks()[OWN] != expected:
                raise ModelError("it has just been changed by another program, and was not saved", file=self.path)

    def write_for_vensim(self, model: Model) -> list[str]:
        """Gives the writer's warnings, without those of its trial runs."""
        with diverted_warnings() as warnings:
            save(model, self.path)
        return [text.removeprefix(f"{self.path}: ") for text in warnings if text.startswith(f"{self.path}: ")]


def saving_notes(model: Model, saved: Model) -> list[str]:
    """What a user should know of the file that holds `model`, and reads back as `saved`."""
    with diverted_warnings():
        notes = [*stella_form(model).warnings, *model.presentation.diagram.not_saved]
    if moved := [model.modules[name].name for name in linked_modules(model).keys() - linked_modules(saved).keys()]:
        notes.append(f"These modules are saved inside the model, and their own files are unchanged: {listed(moved)}")
    return notes


def _is_same_module(name: str, ours: Scope, theirs: Scope) -> bool:
    if ours.model.modules[name] != theirs.model.modules.get(name):
        return False
    return are_presented_alike(ours.children[name], theirs.children[name])


def is_xmile(path: Path | str) -> bool:
    return Path(path).suffix.lower() in XMILE_SUFFIXES


def _marks(own: str, linked: Iterable[Path]) -> Marks:
    # A link that was not followed may lead to a file that we may not read, so these are only looked at.
    return {OWN: own} | {str(file): str(stamp_of(file)) for file in linked}


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
