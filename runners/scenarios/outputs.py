"""What a sweep's `variables=` asks for: names, and equations over them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from builder.equations import tree
from builder.equations.equation import Equation
from builder.errors import Fault, ModelError
from builder.targets import Name, Targets, as_names
from builder.variables import Variable
from runners.measured_model import OPERATOR, MeasuredModel

Outputs = str | tree.Operand | Iterable[str | tree.Operand]


def with_equations(targets: Targets, outputs: Any) -> tuple[MeasuredModel, list[Name]]:
    """The model with a variable for each equation among the outputs, and all the outputs as names in that model."""
    given: list[Any] = [outputs] if isinstance(outputs, tree.Operand) else as_names(outputs)
    equations = [_as_equation(targets, output) for output in given]
    trees = {equation.text: equation.tree for equation in equations if equation is not None}
    measured = MeasuredModel(targets.root.model, list(trees.items()))
    names = {heading: name for name, heading in measured.headings.items()}
    return measured, [
        output if equation is None else names[equation.text] for output, equation in zip(given, equations)
    ]


def _as_equation(targets: Targets, output: object) -> Equation | None:
    """None for a name, even an unknown one: the simulation reports all of those together."""
    if not isinstance(output, str | tree.Operand) or isinstance(output, Variable):
        return None
    try:
        targets.require(output)
        return None
    except ModelError as error:
        as_a_name = error.faults
    try:
        equation = Equation.of(output)
    except ModelError as error:
        if not OPERATOR.search(str(output)):
            return None
        # Names may hold brackets and signs too, so either may have been meant.
        as_an_equation = [Fault(f"as an equation: {fault.cause}", str(output)[:80]) for fault in error.faults]
        raise ModelError([*as_a_name, *as_an_equation]) from None
    root = equation.tree.children()[0] if isinstance(equation.tree, tree.Subscript) else equation.tree
    return None if isinstance(root, tree.Name | tree.Number) else equation
