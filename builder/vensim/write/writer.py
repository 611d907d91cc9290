"""A model to one `.mdl` file. A model that was read from one is written into that file's own text."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from pathlib import Path

from builder.equations.builtin_traits import RANDOM
from builder.equations.tree import mentioned
from builder.errors import ModelError, listed
from builder.files import read_bytes, write_atomically
from builder.model.data import ModelData
from builder.model.scopes import Scope
from builder.model.views import Views
from builder.names import element_label, key
from builder.portable.causes import variable_at
from builder.presentation.view import split_pages
from builder.vensim.parse.syntax import plain
from builder.vensim.parse.text import CHANGES_FILES, DATASETS, METHOD, UNIT_SYNONYMS, MdlText
from builder.vensim.source import VensimSource
from builder.vensim.write.linked_files import files_to_copy, relative_place
from builder.vensim.write.names import as_comment
from builder.vensim.write.own_sketch import OwnSketch
from builder.vensim.write.own_text import OwnText
from builder.vensim.write.records import expectations_group, units_group, without_records
from builder.vensim.write.sketch import END_MARK, complete_view, empty_view, whole_view
from builder.vensim.write.text import described, group, with_setting, wrapped
from builder.vensim.write.translation import RUN_SETTINGS, Translation
from builder.vensim.write.unedited import Unedited

_ENCODING = "{UTF-8}"
_METHODS = {"euler": 0, "midpoint": 4, "rk4": 5}


class VensimFile:
    """The text for a file in that folder. `copies` are the data files that must lie there too, if they can."""

    def __init__(self, model: ModelData, folder: Path, *, trusts_arrays: bool) -> None:
        self.model = model
        self.copies = files_to_copy(model.vensim_source, folder) if model.vensim_source else None
        self.translation = Translation(model, has_files=self.copies is not None, trusts_arrays=trusts_arrays)
        self.sheet = self.translation.sheet
        self.unedited = self.translation.unedited
        self.dropped: list[str] = []
        self.text = self._into_own_text(self.unedited) if self.unedited else self._anew()

    @property
    def is_as_read(self) -> bool:
        """Whether all that decides its numbers is the text of the file that the model came from."""
        if self.unedited is None or self.translation.entries:
            return False
        return self.model.fingerprint() == self.unedited.source.model.fingerprint()

    def write(self, path: Path) -> list[str]:
        """Gives the names of the data files that it had to copy."""
        new = {place: origin for place, origin in (self.copies or {}).items() if not (path.parent / place).exists()}
        write_atomically(path, self.text)
        for place, origin in new.items():
            write_atomically(path.parent / place, read_bytes(origin))
        return [place.name for place in new]

    def columns(self) -> Iterator[tuple[str, str, tuple[str, ...]]]:
        """For each element: the heading of its column here, and its variable's name and its subscripts in the file."""
        for scope, variable in Scope(self.model).all_variables():
            name = plain(self.translation.names_in(scope)[key(variable.name)])
            dimensions = self.sheet.dimensions(variable)
            ours = product(*(dimension.elements for dimension in dimensions))
            theirs = product(*(map(plain, self.sheet.subscripts.elements[dimension]) for dimension in dimensions))
            for elements, subscripts in zip(ours, theirs):
                yield element_label(scope.label_of(variable), elements), name, subscripts

    def _anew(self) -> str:
        translation = self.translation
        parts = []
        for scope in translation.root.all_scopes():
            parts.append(group(" ".join(scope.path) or self.model.name))
            parts += [translation.text_of((scope, name)) for name in scope.model.variables]
        control = [group("Control"), *map(translation.setting_text, RUN_SETTINGS)]
        records = [expectations_group(translation, Scope(self.model), ()), units_group(self.model)]
        equations = "\n\n".join(filter(None, [*self._macros(), *parts, *self._shared(), *control, *records]))
        views = self._views(list(Scope(self.model).all_scopes()))
        return f"{_ENCODING}\n{equations}\n\n{views}{END_MARK}" + self._settings("\n", None)

    def _macros(self) -> Iterator[str]:
        for heading, entries in self.sheet.macros:
            yield f":MACRO: {heading}\n{self.translation.printer.entries(entries, {})}\n\n:END OF MACRO:"

    def _shared(self) -> Iterator[str]:
        """To be asked for last, since printing an equation may add to these."""
        yield self.translation.printer.entries(self.sheet.shared_entries, {})
        yield from (wrapped(declaration) + described("", "") for declaration in self.sheet.subscripts.declarations)

    def _views(self, scopes: list[Scope]) -> str:
        if not scopes:
            return ""
        views = Views(scopes[0].root)
        texts = []
        for scope in scopes:
            view = complete_view(views, scope)
            view.drop_default_colours()
            for title, page in split_pages(view).items():
                page.notes = [note for note in page.notes if (note.kind, note.text) != ("group", "Graph")]
                heading = " ".join([*scope.path, title]).strip() or self.model.name
                texts.append(whole_view(heading, page, self.translation.names_in(scope)))
        return "".join(texts)

    def _settings(self, trailer: str, source: VensimSource | None) -> str:
        model = self.model
        if source is None or model.unit_definitions != source.model.unit_definitions:
            synonyms = [[unit.name, *unit.aliases] for unit in model.unit_definitions if unit.aliases or source]
            trailer = with_setting(trailer, UNIT_SYNONYMS, [",".join(names) for names in synonyms])
        if source is None or model.method != source.model.method:
            if model.method not in _METHODS:
                cause = f"Vensim has no integration technique that gives the numbers of '{model.method}'"
                raise ModelError(f"{cause}; set the model's method to one of {listed(_METHODS)}")
            numbers = (MdlText("", trailer).settings(METHOD) or ["0,0,0,0,0,0"])[-1].split(",")
            numbers = [*[*numbers, "0", "0"][:3], str(_METHODS[model.method]), *numbers[4:]]
            trailer = with_setting(trailer, METHOD, [",".join(numbers)])
        return trailer

    def _into_own_text(self, unedited: Unedited) -> str:
        source, translation = unedited.source, self.translation
        own_text = OwnText(translation, unedited)
        equations = without_records(own_text.equations())
        self.dropped = own_text.dropped
        records = [expectations_group(translation, Scope(self.model), own_text.stated), units_group(self.model)]
        added = list(filter(None, [*map(translation.text_of, own_text.unplaced), *self._shared(), *records]))
        equations = "".join(f"{macro}\n\n" for macro in self._macros()) + equations
        if added:
            equations = "\n\n".join([equations.rstrip(), *added, ""])
        root = Scope(self.model)
        written = unedited.kept | unedited.edited | unedited.components.keys()
        unwritten = {key(variable.name) for old, variable in unedited.present.items() if old not in written}
        unwritten -= {name for _, name in translation.entries}
        names = {name: text for name, text in translation.names_in(root).items() if name not in unwritten}
        sketch = OwnSketch(unedited, root, names)
        views, mark, trailer = source.text.sketch.partition("///---\\")
        trailer = sketch.trailer(trailer.lstrip("\\")) if mark else "\n"
        views = sketch.views(views) + self._views(list(root.all_scopes())[1:])
        settings = self._linked_files(self._settings(trailer, source), unedited)
        if not views and settings.strip():
            views = empty_view()
        return f"{_ENCODING}\n{equations}" + (views + END_MARK + settings if views else "")

    def _linked_files(self, trailer: str, unedited: Unedited) -> str:
        source = unedited.source
        if source.changed and not unedited.has_changes:
            trailer = with_setting(trailer, CHANGES_FILES, [])
        if self.copies is None:
            return with_setting(trailer, DATASETS, [])
        if source.datasets:
            places = [(relative_place(file, source) or file).as_posix() for file in source.datasets]
            trailer = with_setting(trailer, DATASETS, [*filter(None, source.text.settings(DATASETS)), *places])
        return trailer

    def notes(self) -> Iterator[str]:
        """What the user should know of the file."""
        sheet, model = self.sheet, self.model
        # A renamed variable keeps its draws here by its old name, which a file of Vensim's cannot hold.
        if drawing := sheet.drawing | dict.fromkeys(_renamed_draws(model)):
            yield f"the random draws of {listed(drawing)} keep their distributions, but not their numbers"
        if sheet.fixed_delays:
            yield f"{listed(sheet.fixed_delays)} use DELAY FIXED, which is right in Vensim and PySD but not in pysimlin"
        if self.dropped:
            yield f"the Reality Checks {listed(self.dropped)} name variables that are gone, so Vensim will not see them"
        altered = [
            place[0].label_of(variable)
            for place in self.translation.entries
            if as_comment((variable := variable_at(place)).doc) != variable.doc or "~" in variable.units
        ]
        if altered:
            yield f"Vensim's notes cannot hold marks such as ~ and |, so those of {listed(altered)} have wide twins"
        if not self.unedited and any(_has_displays(scope.model) for scope in Scope(model).all_scopes()):
            yield "the graphs, tables and interface pages are not saved"


def _renamed_draws(model: ModelData) -> list[str]:
    in_macros = set(mentioned(macro.equation.tree for macro in model.macros))
    in_macros.update(name for macro in model.macros for variable in macro.body for name in variable.mentioned)
    drawing = RANDOM | Scope(model).macro_keys if in_macros & RANDOM else RANDOM
    return [variable.label for variable in model if variable.draws_as and variable.mentioned & drawing]


def _has_displays(model: ModelData) -> bool:
    interface = model.presentation.whole_interface()
    return bool(interface.pages) or any(not chart.automatic for chart in interface.charts)
