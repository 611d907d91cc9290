"""A copy of a model that holds only what Python can declare, and what had to be left behind."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from builder.edits.declaring import valid_name
from builder.edits.element_names import retypable
from builder.edits.expecting import changed_expectations
from builder.edits.flows import settle_flows
from builder.equations import tree
from builder.equations.equation import NO_EQUATION, Equation
from builder.errors import Fault, ModelError, listed
from builder.model.definitions import model_definitions, write_in_links
from builder.model.dimensions import all_positions
from builder.model.expectations import UNTESTABLE, Expectation
from builder.model.scopes import Scope
from builder.model.targets import Target, Targets
from builder.model.variables import Definition, Flow, Stock
from builder.names import key
from builder.presentation.charts import with_names
from builder.public_model import Model

_NOT_GIVEN = Equation("NAN")


def plain_form(original: Model) -> tuple[Model, list[str]]:
    model = original.copy()
    root = Scope.of(model)
    faults = [fault for scope in root.all_scopes() if scope.model.source for fault in scope.model.source.faults]
    root.connections(faults)
    targets = [Target(*found) for found in root.all_variables()]
    left_behind = list(_left_behind(root, targets))
    for target in targets:
        if isinstance(target.variable, Stock) and not target.feed:
            settle_flows(target.variable)
        write_in_links(target)
        _write_in_sliders(target)
        if target.scope.root.model.dimensions:
            target.variable.change_equations(partial(retypable, target.scope))
        if target.feed:
            _stand_in(target)
        faults += [Fault(cause, target.label, *target.variable.place) for cause in _obstacles(target)]
    for scope in root.all_scopes():
        # A module's variable may have been deleted from under a chart.
        charts = with_names(scope.model.presentation.charts, partial(_if_known, scope))
        scope.model.presentation = replace(scope.model.presentation, charts=charts)
        expectations = changed_expectations(scope, lambda owner, equation: retypable(owner.scope, equation))
        scope.model.expectations = tuple(_declarable(scope, own) for own in expectations)
    for macro in (macro for macro in model.macros if macro.unsupported):
        if any(key(macro.name) in target.variable.mentioned for target in targets):
            faults.append(Fault(macro.unsupported[0], macro.name, *macro.place))
        left_behind.append(f"the macro '{macro.name}', which nothing calls and which cannot be simulated")
    model.macros = [macro for macro in model.macros if not macro.unsupported]
    if faults:
        raise ModelError([*(model.source.missing_links if model.source else ()), *faults])
    return model, left_behind


def _left_behind(root: Scope, targets: list[Target]) -> Iterator[str]:
    if any(scope.model.source or scope.model.path for scope in root.all_scopes()):
        other = "other " if any(scope.model.presentation.charts for scope in root.all_scopes()) else ""
        yield f"the diagram, and any {other}graphs, interface pages and notes"
    if linked := [target.label for target in targets if target.variable.linked]:
        yield f"the links to data files (today's values are written in for {listed(linked)})"
    if root.model.source and root.model.source.missing_links:
        yield "the links to data files that were not found"
    if moved := [target.label for target in targets if _is_moved(target)]:
        yield f"the equations of {listed(moved)}, which the saved positions of their sliders replace"


def _if_known(scope: Scope, name: tree.Name) -> tree.Name | None:
    return name if scope.find(name) else None


def _declarable(scope: Scope, expectation: Expectation) -> Expectation:
    """What `expect` would refuse is marked as untestable, so it is kept, and still fails the check."""
    names = [*expectation.inputs, *(name for name, _ in expectation.held)]
    if expectation.condition.text.startswith(UNTESTABLE):
        return expectation
    if gone := [name for name in names if not Targets(scope).find(name.text)]:
        return expectation.untestable(f"it sets {listed(gone)}, which the model lacks")
    is_unfinished = isinstance(expectation.condition.tree, tree.Unfinished)
    return expectation.untestable("it is unfinished") if is_unfinished else expectation


def _is_moved(target: Target) -> bool:
    variable = target.variable
    return any(position != variable.definition(at) for at, position in variable.sliders.items())


def _write_in_sliders(target: Target) -> None:
    if _is_moved(target) or target.variable.elements:
        shared, elements = model_definitions(target.variable, target.dimensions)
        target.variable.replace_fields(equation=shared.equation, curve=shared.curve, elements=elements, sliders={})


def _stand_in(target: Target) -> None:
    """A module's input needs no equation of its own, but a declaration does."""
    variable = target.variable
    if any(isinstance(definition.equation.tree, tree.Unfinished) for definition in _definitions(target)):
        variable.replace_fields(equation=_NOT_GIVEN, elements={})
    if isinstance(variable, Stock) and NO_EQUATION in variable.settings():
        variable.replace_fields(discrete=None)
    variable.replace_fields(unsupported=())


def _obstacles(target: Target) -> Iterator[str]:
    variable = target.variable
    yield from variable.unsupported
    try:
        valid_name(variable.name)
    except ModelError as error:
        yield f"{error} with model.rename"
    equations = [definition.equation for definition in _definitions(target)]
    if variable.standalone or (isinstance(variable, Flow) and set(equations) == {NO_EQUATION} and _is_driven(target)):
        return
    equations += [variable.initial_equation] if variable.initial_equation else []
    # A conveyor or an oven needs its time, which comes first. Its other settings may be blank.
    settings = variable.settings() if isinstance(variable, Stock) else []
    equations += settings[:1] + [setting for setting in settings[1:] if not setting.is_missing]
    yield from {equation.tree.cause for equation in equations if isinstance(equation.tree, tree.Unfinished)}


def _is_driven(target: Target) -> bool:
    source = target.variable.out_of  # type: ignore[attr-defined]
    return source is not None and source.discrete is not None


def _definitions(target: Target) -> list[Definition]:
    variable = target.variable
    return [variable.definition(at) for at in (all_positions(target.dimensions) if variable.elements else [()])]
