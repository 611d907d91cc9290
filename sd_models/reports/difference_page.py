"""The page of a difference, with the changes marked on the diagram."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import pandas as pd

from builder.collector import paused_collector
from builder.drawing.pages import Pages
from builder.drawing.scene import PAPER, Group, Outline, Scene, Text, rounded
from builder.edits.differences.comparison import Change, Comparison
from builder.errors import ModelError
from builder.files import PathLike, as_path, refuse_overwriting
from builder.model.scopes import Scope
from builder.model.targets import Targets
from builder.model.views import Views
from builder.names import key, split_reference
from builder.presentation.view import Icon
from sd_models.reports.page import MOST_ROWS, Page

# A variable with several changes takes the first of these. Each mark has its word too, for those who see no colour.
_COLOURS = {"removed": "#C1272D", "added": "#00805A", "rewired": "#9B3FA0", "changed": "#C25400", "renamed": "#0068A3"}
# Opacities, as the last two digits of a colour.
_TINT, _VEIL = "22", "80"


@paused_collector()
def write_page(
    comparison: Comparison, changes: list[Change], sections: Iterable[tuple[str, pd.DataFrame]], path: PathLike
) -> None:
    old, new = comparison.old_root, comparison.new_root
    refuse_overwriting(path, old.model.input_files + new.model.input_files)
    if as_path(path).suffix.lower() not in (".html", ".htm"):
        raise ModelError("this is a web page: end its name with .html", file=path)
    page = Page(f"Changes to {new.model.name}")
    page.facts((side, root.model.path.name) for side, root in (("Old", old), ("New", new)) if root.model.path)
    for lead, table in sections:
        page.paragraph(lead)
        for first in range(0, len(table), MOST_ROWS):
            page.table(table[first : first + MOST_ROWS], scrolls=False)
    removed = [change for change in changes if change.change == "removed"]
    others = [change for change in changes if change.change != "removed"]
    for heading, root, own in (("The changes on the diagram", new, others), ("What was removed", old, removed)):
        if scenes := list(_marked_pages(root, own)):
            page.heading(heading)
        for title, scene in scenes:
            page.heading(title, level=3)
            page.drawing(scene)
    page.save(path)


def _marked_pages(root: Scope, changes: list[Change]) -> Iterator[tuple[str, Scene]]:
    """Only the views on which something has changed."""
    by_scope: dict[Scope, dict[str, list[Change]]] = {}
    targets = Targets(root)
    for change in changes:
        if change.kind in ("stock", "flow", "converter"):
            scope, variable, _ = targets.find(split_reference(change.name)[0]) or targets.require(change.name)
            by_scope.setdefault(scope, {}).setdefault(key(variable.name), []).append(change)
    views = Views(root)
    for scope, by_node in by_scope.items():
        pages = Pages(scope, views)
        for title, view in pages.views.items():
            if icons := [icon for node, icon in view.originals().items() if node in by_node]:
                scene = pages.scene(title)
                marks = [_mark(icon, scope, by_node[icon.node]) for icon in icons]
                yield pages.subject(title), _with_marks(scene, marks)


def _mark(icon: Icon, scope: Scope, changes: list[Change]) -> Group:
    word = next(word for word in _COLOURS if any(change.change == word for change in changes))
    box, colour = icon.footprint.grown(4), _COLOURS[word]
    frame = Outline(rounded(box, 5), colour, colour + _TINT, width=2, closed=True)
    tag = Text(word, box.left + 2, box.top - 4, icon.font_size, colour, "start", bold=True)
    backing = Outline(rounded(tag.box.grown(1), 0), None, PAPER, closed=True)
    label = scope.label_of(scope.model.variables[icon.node])
    return Group(word, [backing, frame, tag], {"change": label}, "\n".join(map(str, changes)))


def _with_marks(scene: Scene, marks: list[Group]) -> Scene:
    """All else fades, so that the changes can be found in a large and colourful diagram."""
    labels = {mark.data["change"] for mark in marks}
    veil = Group("veil", [Outline(rounded(scene.bounds(), 0), None, PAPER + _VEIL, closed=True)])
    changed = [group for group in scene.groups if group.data.get("name") in labels]
    return Scene(scene.title, [*scene.groups, veil, *changed, *marks])
