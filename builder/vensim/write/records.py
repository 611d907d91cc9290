"""What Vensim has no form for, in the comments of groups: expectations, and the equations of units."""

from __future__ import annotations

import re
from collections.abc import Container
from functools import partial

from builder.edits.expecting import changed_expectations
from builder.equations import tree
from builder.equations.equation import Equation
from builder.equations.tree import Expression, Name
from builder.model.data import ModelData
from builder.model.dimensions import Dimension
from builder.model.scopes import Scope
from builder.model.targets import Target
from builder.names import key
from builder.portable.expectations import handed_on, to_json
from builder.vensim.parse.syntax import plain
from builder.vensim.reader import UNIT_MARK, UNIT_RECORD
from builder.vensim.translate.reality_checks import MARK, RECORD
from builder.vensim.write.text import group
from builder.vensim.write.translation import Translation

# These would end the comment, continue its line or open a section. They are written as in a web address.
_UNSAFE = re.compile(r"[%~|\\\r\n]|:(?=MACRO:|END OF MACRO:)|/(?=//)", re.IGNORECASE)
_EMPTY_GROUP = re.compile(r"\s*\*+\s*\.(?:Expectations|Unit definitions)\s*\*+~\s*\|")


def without_records(equations: str) -> str:
    rest = UNIT_RECORD.sub("", RECORD.sub("", equations))
    return equations if rest == equations else _EMPTY_GROUP.sub("", rest)


def units_group(model: ModelData) -> str:
    defined = [(unit.name, unit.equation) for unit in model.unit_definitions if unit.equation]
    lines = [UNIT_MARK + " = ".join(_UNSAFE.sub(_escaped, text) for text in pair) for pair in defined]
    return group("Unit definitions", "\n\t\t".join(lines)) if lines else ""


def expectations_group(translation: Translation, root: Scope, left_out: Container[str]) -> str:
    """Those that no Reality Check states, under the names of the file. `left_out` names some of the outermost."""
    in_file = {
        scope.label_of(own): translation.names_in(scope).get(key(own.name)) for scope, own in root.all_variables()
    }
    fixed = {label for label, name in in_file.items() if name in translation.sheet.fixed}
    lines = []
    for scope, own in handed_on(root, fixed):
        if own.name not in left_out:
            (translated,) = changed_expectations(scope, partial(_translated, translation), [own])
            lines.append(MARK + _UNSAFE.sub(_escaped, to_json(translated)))
    return group("Expectations", "\n\t\t".join(lines)) if lines else ""


def _escaped(mark: re.Match[str]) -> str:
    return f"%{ord(mark[0]):02X}"


def _translated(translation: Translation, owner: Target, equation: Equation) -> Equation:
    """It stays in our language, which loading reads as it is."""
    scope, subscripts = owner.scope, translation.sheet.subscripts
    dimensions = scope.root.model.dimensions

    def element(index: Expression, dimension: Dimension) -> Expression:
        if isinstance(index, tree.Range):
            return tree.with_children(index, lambda end: element(end, dimension))
        if isinstance(index, Name) and index.keys[-1] in dimension.positions and dimension.names:
            return Name((plain(subscripts.elements[dimension][dimension.positions[index.keys[-1]]]),))
        return renamed(index)

    def renamed(node: Expression) -> Expression:
        if isinstance(node, tree.Subscript) and isinstance(node.target, Name) and (found := scope.find(node.target)):
            axes = Target(*found).dimensions
            if len(axes) == len(node.indices):
                return tree.Subscript(renamed(node.target), tuple(map(element, node.indices, axes)))
        if isinstance(node, tree.Call) and (found := scope.find(node.function)) and found[1].curve:
            return tree.call("LOOKUP", renamed(node.function), *map(renamed, node.arguments))
        if isinstance(node, Name) and (found := scope.find(node)):
            return Name((plain(translation.names_in(found[0])[key(found[1].name)]),))
        if isinstance(node, Name) and node.keys[0] in dimensions and len(node.keys) == 1:
            return Name((plain(subscripts.name_of(dimensions[node.keys[0]]) or node.parts[0]),))
        return tree.with_children(node, renamed)

    new = renamed(equation.tree)
    return equation if new == equation.tree else Equation(new)
