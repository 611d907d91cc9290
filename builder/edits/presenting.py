"""Filling a sector, and what the edits of variables do to the presentation."""

from __future__ import annotations

from collections.abc import Sequence
from operator import methodcaller
from typing import Any, NamedTuple

from builder.edits.journal import Journal
from builder.equations.tree import Name
from builder.errors import ModelError
from builder.model.scopes import Scope
from builder.model.structure import causes, node_named
from builder.model.variables import Variable
from builder.names import display, key, printable


def sector_title(title: object) -> str:
    if not isinstance(title, str) or not key(title) or printable(title) != title:
        raise ModelError(f"a sector's name must be printable text that is not blank, not {title!r:.60}")
    return display(title)


class PutInSector(NamedTuple):
    """Moves variables or modules into a sector, which is made if it is new. Icons that have a stored place keep it."""

    title: str
    members: Sequence[object]

    def perform(self, root: Scope, journal: Journal) -> None:
        title = sector_title(self.title)
        nodes: dict[Scope, list[str]] = {}
        for member in self.members:
            scope, node = node_named(root, member)
            nodes.setdefault(scope, []).append(node)
        for scope, own in nodes.items():
            change = methodcaller("with_sector", title, own)
            journal.set(scope.model, presentation=scope.model.presentation.with_diagram(change))


def follow_name(journal: Journal, home: Scope, variable: Variable, new: str | None) -> None:
    """Rename the variable in every presentation, or remove it for None. It must still have its old name."""
    old = key(variable.name)
    path = (*map(key, home.path), old)
    endings = [path[start:] for start in range(len(path))]
    names = list(map(Name, [*endings, *(("", *ending) for ending in endings), tuple(old.split("."))]))
    for scope in home.root.all_scopes():
        if scope.parent and scope is not home and old not in scope.model.presentation.qualified_keys:
            continue
        spellings = (name.keys for name in names if (found := scope.find(name)) and found[1] is variable)
        presentation = scope.model.presentation.with_name(frozenset(spellings), new)
        if scope is home:
            presentation = presentation.with_node(old, new)
        journal.set(scope.model, presentation=presentation)


def set_and_rewire(journal: Journal, scope: Scope, variable: Variable, fields: dict[str, Any]) -> None:
    """Set fields of a variable. If they change its equations, its connectors are changed to match."""
    old, old_curves = list(variable.equations(settings=True)), _curves(variable)
    journal.set(variable, **fields)
    new, node = list(variable.equations(settings=True)), key(variable.name)
    are_numbers = all(equation.number is not None or equation.is_missing for equation in old + new)
    if not are_numbers and ([own.tree for own in old] != [own.tree for own in new] or old_curves != _curves(variable)):
        before, after = (frozenset((cause, node) for cause in causes(scope, own)) for own in (old, new))
        change = methodcaller("rewired", node, after - before, before - after)
        journal.set(scope.model, presentation=scope.model.presentation.with_diagram(change))


def _curves(variable: Variable) -> list[object]:
    return [variable.curve, *(element.curve for element in variable.elements.values())]
