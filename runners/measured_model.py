"""A model with further equations as variables of their own, so that a run reports them."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from builder.equations import tree
from builder.equations.equation import Equation
from builder.errors import Fault, ModelError, did_you_mean
from builder.model import Model
from builder.scopes import Scope
from builder.variables import Converter
from runners.simulation import StructuralInput

OPERATOR = re.compile(r"[-+*/^<>=(]")


class MeasuredModel:
    """Each of the `equations` comes with its heading. `headings` holds them by the name of the equation's variable."""

    def __init__(self, model: Model, equations: Sequence[tuple[str, tree.Expression]]) -> None:
        self.model = model.copy() if equations else model
        self.headings = {f"(measure {number})": heading for number, (heading, _) in enumerate(equations)}
        for name, (_, equation) in zip(self.headings, equations):
            self.model.add(Converter(name=name, equation=Equation(equation)))

    @contextmanager
    def faults_by_heading(self) -> Iterator[None]:
        """Report the fault of an equation under its heading, since the user never sees its variable."""
        try:
            yield
        except StructuralInput:
            raise
        except ModelError as error:
            if not any(fault.variable in self.headings for fault in error.faults):
                raise
            raise ModelError(list(map(self._by_heading, error.faults))) from None

    def _by_heading(self, fault: Fault) -> Fault:
        if fault.variable not in self.headings:
            return fault
        heading, cause = self.headings[fault.variable], fault.cause
        if cause.startswith("unknown"):
            # A misspelt name such as "inflation (1/y)" can pass for an equation.
            labels = {scope.label_of(variable) for scope, variable in Scope.of(self.model).all_variables()}
            if hint := did_you_mean(
                heading, (label for label in labels - self.headings.keys() if OPERATOR.search(label))
            ):
                cause = cause.partition("; did you mean")[0] + hint
        return Fault(cause, heading)
