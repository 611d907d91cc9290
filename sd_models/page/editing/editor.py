"""One model while it is edited: what is saved, what is on disk, and what to do when the two part."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from builder.collector import paused_collector
from builder.edits.differences.comparison import Comparison
from builder.edits.journal import EDITING
from builder.errors import ModelError, counted, listed
from builder.model.scopes import Scope
from builder.public_model import Model
from builder.xmile.write.spelling import spelt_like
from sd_models.page.editing.document import Commands, Document
from sd_models.page.editing.draft import Draft
from sd_models.page.editing.recovery import UNSAVED, Record, new_name
from sd_models.page.editing.saving import ABSENT, OWN, Content, ModelFile, Reading, is_xmile, saving_notes
from sd_models.page.editing.session import EditedSession


class Editor:
    """It edits the `model` if one is given, and otherwise what the file holds. Call its methods with `EDITING` held.

    `conflict` says how the disk differs from what the user has accepted. `notes` tell the user what has just happened.
    """

    def __init__(self, file: ModelFile | Path, commands: Commands, model: Model | None = None) -> None:
        self.file = file = file if isinstance(file, ModelFile) else ModelFile(file.absolute())
        self.document = Document(Model(file.path.stem) if model is None else model, commands)
        self.session = EditedSession(self.document, file.path)
        self.draft = Draft(self.document, file)
        self.conflict: str | None = None
        self.notes: list[str] = []
        # The files as the user has accepted them, and as they were last seen.
        self._accepted = self._seen = {OWN: ABSENT}
        # The version that the file holds, and the bytes if we wrote them.
        self._saved: str | None = None
        self._written: Content | None = None
        # Until the user does something here, a model from Python holds no work of ours to keep.
        self.is_used = False
        unsaved = [record for record in self.draft.shelf.records() if record.reason == UNSAVED]
        with EDITING:
            if model is None:
                self._open_file(unsaved.pop(0) if unsaved else None)
            elif file.is_named:
                self._compare_with_file()
        if unsaved:
            self.notes.append("There is unsaved work from earlier. Versions brings it back.")
        for record in unsaved:
            self.draft.shelf.set_aside(record)

    def _open_file(self, unsaved: Record | None) -> None:
        self._saved = self.document.version
        if self.file.is_named and (self.file.path.exists() or not self.file.can_be_saved_over):
            try:
                self._take(self.file.read())
                self.document.history.past.clear()
            except ModelError:
                if unsaved is None:
                    raise
        if unsaved is None:
            return
        try:
            self._replay(unsaved)
        except ModelError as error:
            self.notes.append(f"Your unsaved work cannot be opened, and stays in {self.draft.shelf.folder}: {error}")
            return
        self.notes.insert(0, "Your unsaved work is back. Versions has the file as it was saved.")
        self._accepted, self._seen, self.is_used = unsaved.marks, {}, True
        self.refresh()
        if not self.draft.fault:
            self.draft.shelf.set_aside(unsaved)

    def _compare_with_file(self) -> None:
        """A model from Python may have been changed since it was read, and so may its file."""
        model = self.document.model
        with suppress(ModelError):
            theirs, content, _ = self.file.read()
            if theirs == model:
                self.draft.contents[self.document.version] = content
                self._note_saved(content)
            elif not theirs.source or (model.source and theirs.source.document == model.source.document):
                self._accepted = content.marks

    @property
    def has_unsaved_work(self) -> bool:
        return self.document.version != self._saved

    def state(self) -> dict[str, Any]:
        document = self.document
        return {
            "version": document.version,
            "name": document.model.name,
            "file": self.file.path.name if self.file.is_named else None,
            "stem": self.file.path.stem,
            "needsName": not self.file.can_be_saved_over,
            "canUndo": bool(document.history.past),
            "canRedo": bool(document.history.future),
            "isSaved": not self.has_unsaved_work and not self.conflict and self._accepted[OWN] != ABSENT,
            "conflict": self.conflict,
            "isOnDisk": self._seen[OWN] != ABSENT,
            "notes": [*filter(None, [self.draft.fault]), *self.notes],
        }

    def perform(self, commands: object) -> None:
        before = self.document.version
        self.document.perform(commands, before)
        if self.document.version != before:
            self.draft.steps[self.document.version] = before, commands

    def keep(self) -> None:
        if self.is_used and self.has_unsaved_work:
            self.draft.keep(self._accepted)
        else:
            self.draft.drop()

    def refresh(self) -> None:
        """Take in changes from Python and from the disk, and keep whatever is unsaved."""
        self.document.notice()
        marks = self.file.marks(self._accepted)
        if marks == self._accepted:
            self.conflict, self._seen = None, marks
        elif marks != self._seen:
            self._seen = marks
            self.conflict = self._follow_disk([file for file in marks if marks[file] != self._accepted[file]])
        self.keep()

    def _follow_disk(self, changed: list[str]) -> str | None:
        """Gives the conflict, if the change cannot be taken in."""
        names = listed(Path(file or self.file.path).name for file in changed)
        if self._seen[OWN] == ABSENT:
            return f"'{self.file.path.name}' was deleted, moved or renamed. Press Keep mine, and Save writes it again."
        try:
            reading = self.file.read()
        except ModelError as error:
            return f"{names} changed on disk, and cannot be read: {error}. Mend it, or press Keep mine."
        if not self.has_unsaved_work:
            self.notes = []
            self._take(reading)
            return None
        with suppress(ModelError):
            # Python or another editor may have saved just what we have.
            if changed == [OWN] and self._would_save(reading.content.data):
                self._note_saved(reading.content)
                return None
        differing = dict.fromkeys(row.name for row in Comparison(self.document.model, reading.model).rows)
        places = f" The two differ in {listed(differing)}." if differing else ""
        return f"{names} changed on disk, and you have unsaved changes.{places} Versions keeps the one not chosen."

    def _would_save(self, data: bytes) -> bool:
        ours = self.file.rendered(self.document.model).content.data
        return data in (ours, spelt_like(data, ours))

    def keep_mine(self) -> None:
        """The other version stays on disk until the next save, which sets it aside."""
        if self.conflict:
            self._accepted, self._saved, self.conflict = self._seen, None, None

    def take_file(self) -> None:
        if not self.file.is_named:
            raise ModelError("the model has no file yet")
        reading = self.file.read()
        self._set_mine_aside()
        self._take(reading)

    def restore(self, name: object) -> None:
        record = next((own for own in self.draft.shelf.records() if own.name == name), None)
        if record is None:
            raise ModelError("that version is no longer kept")
        self._set_mine_aside()
        self._replay(record)

    @paused_collector()
    def save(self, name: object = None) -> None:
        """Under a new `name`, that becomes the model's file. A Vensim file can hold less, so it is only a copy."""
        file, model = self.file, self.document.model
        if name is not None:
            file = file.beside(name)
            if not is_xmile(file.path):
                self.notes = [f"Wrote {name} for Vensim. Go on saving as .stmx.", *file.write_for_vensim(model)]
                return
        elif not file.can_be_saved_over:
            raise ModelError("this model is saved under a new name; use Save as")
        else:
            self.refresh()
            if self.conflict:
                raise ModelError("not saved, since the file has changed on disk; first choose which version to keep")
        reading = self._as_it_was_read(file)
        if reading is None:
            reading = file.rendered(model)
            if self.file.can_be_saved_over:
                reading = file.respelt(reading, self.file)
            self.notes = saving_notes(model, reading.model)
        expected = self._accepted[OWN] if name is None else ABSENT
        if reading.content.marks[OWN] != expected:
            if expected != ABSENT and (self._written is None or self._written.marks[OWN] != expected):
                self._set_aside(file.content(), "The file before it was saved over")
            file.write(reading.content.data, expected)
            self._written = reading.content
        self.draft.drop()
        if name is not None:
            self.file, self.session.path = file, file.path
            self.draft.move_to(file)
        if _has_other_data(reading.model, model):
            self.document.replace(reading.model)
        self._note_saved(reading.content)

    def _as_it_was_read(self, file: ModelFile) -> Reading | None:
        """A version that came from a file is saved with the very same bytes, unless its linked files have changed."""
        known = self.draft.contents.get(self.document.version)
        if known is None or not is_xmile(known.sources[0]):
            return None
        reading = file.read_as(known.data)
        return reading if reading.content.marks == known.marks else None

    def _take(self, reading: Reading) -> None:
        if self._written:
            self._set_aside(self._written, "Your saved file before it was changed elsewhere")
        self.document.replace(reading.model)
        self.draft.contents[self.document.version] = reading.content
        self._note_saved(reading.content)
        self._written = None
        self.notes += reading.warnings

    def _note_saved(self, content: Content) -> None:
        self._saved, self.conflict = self.document.version, None
        self._accepted = self._seen = content.marks

    def _replay(self, record: Record) -> None:
        model, content, _ = self.file.read_as(self.draft.shelf.data_of(record), record.sources)
        if self.draft.contents.get(self.document.version) != content:
            self.document.replace(model)
            self.draft.contents[self.document.version] = content
        faults = []
        for commands in record.steps:
            try:
                self.perform(commands)
            except ModelError as error:
                faults.append(str(error))
        if faults:
            self.notes.append(f"{counted(len(faults), 'edit')} could not be made again: {listed(faults, 3)}")

    def _set_mine_aside(self) -> None:
        if self.has_unsaved_work:
            with self._shelving():
                self.draft.put(new_name(), "Your changes, when another version was chosen", self._accepted)

    def _set_aside(self, content: Content, reason: str) -> None:
        with self._shelving():
            self.draft.shelf.put(content.marks[OWN][:12], reason, content, [], content.marks)

    @contextmanager
    def _shelving(self) -> Iterator[None]:
        """A state folder that cannot be written must not stop the user from saving."""
        try:
            yield
        except ModelError as error:
            self.notes.append(f"No copy could be kept of the version that this replaces: {error}")


def _has_other_data(saved: Model, model: Model) -> bool:
    """Whether the saved file reads data that have changed since the model read them."""
    ours = {scope.label_of(variable): variable.linked for scope, variable in Scope(model).all_variables()}
    theirs = Scope(saved).all_variables()
    return any(variable.linked and variable.linked != ours.get(scope.label_of(variable)) for scope, variable in theirs)
