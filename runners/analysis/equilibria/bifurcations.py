"""The values of a parameter at which the equilibria change in kind."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from runners.analysis.equilibria.continuation import Branches, BranchPoints

# Where several are found at one point, the earliest of these explains the others.
_EVENTS = ("vanishes", "fold", "hopf", "ends", "stability", "stability at DT", "crosses")
_BISECTIONS = 34


class Event(NamedTuple):
    at: float
    state: np.ndarray
    name: str
    stock: str
    stable: bool


def find_events(branches: Branches, marks: list[tuple[int, float]]) -> list[Event]:
    """The bifurcations, and the crossings of the `marks` (a stock's place and a level), in the parameter's order."""
    return _merged(branches, _ends(branches) + _changes(branches, marks))


def grid_shares(count: int) -> np.ndarray:
    """Points from 0 to 1 that avoid round numbers, where bifurcations often lie and equilibria coincide."""
    inner = (np.arange(1, count - 1) + np.sqrt(2) / 20) / (count - 1)
    return np.concatenate([[1e-7], inner, [1 - 1e-7]])


def _ends(branches: Branches) -> list[Event]:
    """A branch ends where a stock reaches zero, at a fold (an eigenvalue tends to zero), or else at a corner."""
    field, events = branches.field, []
    ends, before = branches.points.rows(branches.ends), branches.points.rows(branches.before_ends)
    # A branch may change its stability on its way to the end, so it is judged close to the end.
    close = branches.follow(before, ends.at + 1e-2 * (before.at - ends.at))[0]
    slowest = [np.abs(end.stability(field).eigenvalues).min(axis=1, initial=np.inf) for end in (ends, before)]
    for at, state, earlier, stable, folds in zip(
        ends.at, ends.states, before.states, close.stability(field).stable, slowest[0] < 0.05 * slowest[1]
    ):
        gone = (np.abs(state) < 1e-3 * np.abs(earlier)) & (field.low == 0)
        limit = np.isclose(state, field.high, rtol=1e-6) | (np.isclose(state, field.low, rtol=1e-6) & (field.low != 0))
        if gone.any() or not limit.any():
            names = ", ".join(name for name, is_gone in zip(field.stocks, gone) if is_gone)
            name = "vanishes" if gone.any() else "fold" if folds else "ends"
            events.append(Event(at, np.where(gone, 0, state), name, names, stable))
    return events


def _changes(branches: Branches, marks: list[tuple[int, float]]) -> list[Event]:
    """Stability changes where the leading eigenvalue crosses the imaginary axis: a Hopf point if it is complex."""
    field = branches.field

    def growth(points: BranchPoints, measure: str = "growth") -> np.ndarray:
        stability = branches.stability if points is branches.points else points.stability(field)
        return getattr(stability, measure) / stability.tolerance + 1e-3

    found, events = _locate(branches, growth), []
    for at, state, eigenvalues in zip(*found, found.stability(field).eigenvalues):
        turns = abs(eigenvalues[0].imag) > 1e-4 * np.abs(eigenvalues).max()
        events.append(Event(at, state, "hopf" if turns else "stability", "", True))
    found = _locate(branches, lambda points: growth(points, "growth_at_dt"))
    events += [Event(at, state, "stability at DT", "", True) for at, state in zip(*found)]
    for place, level in marks:
        rounding = 1e-12 * max(abs(level), branches.span[place])
        found = _locate(branches, lambda points: (points.states[:, place] - level) / rounding - 1e-3)  # noqa: B023
        events += [
            Event(at, state, "crosses", field.names[place], stable)
            for at, state, stable in zip(*found, growth(found) < 0)
        ]
    return events


def _locate(branches: Branches, signal: Callable[[BranchPoints], np.ndarray]) -> BranchPoints:
    """Bisects each segment along which the signal changes sign. Signals of a size below 1 may be mere rounding."""
    signals = signal(branches.points)[branches.segments]
    changes = (signals[:, 0] * signals[:, 1] < 0) & (np.abs(signals).max(axis=1, initial=0) > 1)
    segments, negative = branches.segments[changes], signals[changes, 0] < 0
    # The search walks from the first row of a segment, which is never the end of a branch.
    near, far = branches.points.rows(segments[:, 0]), branches.points.at[segments[:, 1]]
    if not len(segments):
        return near
    for _ in range(_BISECTIONS):
        middle = branches.follow(near, (near.at + far) / 2)[0]
        unchanged = (signal(middle) < 0) == negative
        far = np.where(unchanged, far, middle.at)
        near = BranchPoints(
            np.where(unchanged, middle.at, near.at), np.where(unchanged[:, None], middle.states, near.states)
        )
    branches.add(near, segments[np.arange(len(segments)), branches.points.at[segments].argmin(axis=1)])
    return near


def _merged(branches: Branches, events: list[Event]) -> list[Event]:
    """One event for each bifurcation, although every branch that meets there reports it."""
    kept: list[Event] = []
    for event in sorted(events, key=lambda event: _EVENTS.index(event.name)):
        for index, other in enumerate(kept):
            close = np.abs(event.state - other.state) <= 1e-2 * np.maximum(np.abs(other.state), branches.span)
            if abs(event.at - other.at) < 3e-6 * branches.width and close.all() and _is_part_of(event, other):
                # Where two branches cross, the one that goes on gives the sharper value.
                at = event.at if event.name == "stability" and other.name != "fold" else other.at
                kept[index] = other._replace(at=at, stable=other.stable or event.stable)
                break
        else:
            kept.append(event)
    return sorted(kept, key=lambda event: event.at)


def _is_part_of(event: Event, other: Event) -> bool:
    if event.name in ("crosses", "vanishes"):
        return (event.name, event.stock) == (other.name, other.stock)
    return True
