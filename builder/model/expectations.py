"""What a model's author expects of its runs, as plain data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from builder.equations.curves import Curve
from builder.equations.equation import Equation
from builder.equations.tree import format_number
from builder.errors import ModelError
from builder.model.variables import TimeSeries

TOLERANCE = 1e-9
# How the condition of an expectation begins if it cannot be tested. The reason follows.
UNTESTABLE = "? {"


class Range(NamedTuple):
    low: float
    high: float


Given = float | Equation | Curve | TimeSeries | Range


class Scenario(NamedTuple):
    """A value for each of an expectation's `inputs`, or None where the model's own stands."""

    name: str = ""
    values: tuple[Given | None, ...] = ()


class Expectation(NamedTuple):
    """The `condition` must be true in each of the `scenarios`, at the `times`: "final", "all" or some numbers.

    Each of the `inputs` is an equation that only names a variable, or some of its elements. `held` pairs such a name
    with the equation that takes its place all through the run, in which that name stands for what the model computes.
    """

    name: str
    condition: Equation
    times: str | tuple[float, ...] = "final"
    inputs: tuple[Equation, ...] = ()
    scenarios: tuple[Scenario, ...] = (Scenario(),)
    held: tuple[tuple[Equation, Equation], ...] = ()
    tolerance: float = TOLERANCE

    def with_scenarios(self, rows: Sequence[tuple[str, Mapping[Equation, Given]]]) -> Expectation:
        """Each row has a scenario's name, and its values by input."""
        if not rows:
            raise ModelError("there are no scenarios: the table has no rows")
        inputs = tuple(dict.fromkeys(name for _, row in rows for name in row))
        scenarios = tuple(Scenario(name, tuple(map(row.get, inputs))) for name, row in rows)
        return self._replace(inputs=inputs, scenarios=scenarios)

    def untestable(self, cause: str) -> Expectation:
        """A condition that is no equation keeps its text, and fails the check until the user deals with it."""
        return self._replace(condition=Equation(f"{UNTESTABLE}{cause}}} {self.condition.text}"))

    def given(self, scenario: Scenario) -> dict[str, Given]:
        return {name.text: value for name, value in zip(self.inputs, scenario.values) if value is not None}

    def equations(self) -> list[Equation]:
        given = (value for row in self.scenarios for value in row.values if isinstance(value, Equation))
        return [self.condition, *given, *(equation for _, equation in self.held)]

    @property
    def when(self) -> str:
        if isinstance(self.times, str):
            return "at the end" if self.times == "final" else "throughout"
        return f"at time {', '.join(map(format_number, self.times))}"

    def __str__(self) -> str:
        """All of it but its name, in words."""
        parts = [f"{' '.join(self.condition.text.split())} {self.when}"]
        if len(self.scenarios) > 1:
            parts.append(f"in {len(self.scenarios):,} scenarios")
        elif given := self.given(self.scenarios[0]):
            parts.append(f"given {in_words(given)}")
        return ", ".join(parts) + self.holding

    @property
    def holding(self) -> str:
        return "".join(f", with {name} held at {equation}" for name, equation in self.held)


def in_words(given: dict[str, Given]) -> str:
    return ", ".join(f"{name} {_value_in_words(value)}" for name, value in given.items())


def _value_in_words(value: Given) -> str:
    if isinstance(value, Range):
        return f"from {value.low:g} to {value.high:g}"
    if isinstance(value, Curve | TimeSeries):
        return "as a curve" if isinstance(value, Curve) else "as data over time"
    return f"= {value if isinstance(value, Equation) else format_number(value)}"
