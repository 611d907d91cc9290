"""Feedback loops, and which of them dominates when."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from builder.arguments import as_count
from builder.collector import paused_collector
from builder.model import Model
from runners.analysis.loops.cycles import score_loops
from runners.analysis.loops.link_scores import LinkScores
from runners.overrides import OverridesLike
from runners.settings import RunSettings
from sd_models.analysis.showing import Shown, as_text, axis_labels, label, with_notes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS, _MOST_LINES, _MOST_GROUPS = 20, 6, 3
_LETTERS = {"reinforcing": "R", "balancing": "B", "changing": "C", "inactive": "U"}


@dataclass(frozen=True, repr=False)
class Loops(Shown):
    """`table` lists the loops (all, if `complete`), and `dominant` their leads. `scores` and `links` are over time."""

    table: pd.DataFrame
    dominant: pd.DataFrame
    scores: pd.DataFrame
    links: pd.DataFrame
    complete: bool
    notes: list[str]

    def __repr__(self) -> str:
        if self.table.empty:
            return with_notes(self.notes, "No feedback loop was found.")
        spells = self.dominant.head(_MOST_ROWS)
        shown = self.table[self.table.index.isin([*self.table.index[:_MOST_ROWS], *spells["loop"]])]
        parts = [as_text(shown.round(3), index=True) + _more(shown, self.table, "loops")]
        if len(spells):
            parts.append("Dominant:\n" + as_text(spells.round({"share": 3})) + _more(spells, self.dominant, "spells"))
        return with_notes(self.notes, *parts)

    def _draw(self) -> Figure:
        from sd_models.figures import line_style, new_figure

        groups = [members.head(_MOST_LINES) for _, members in self.table.groupby("group")][:_MOST_GROUPS]
        rows = max(len(groups), 1)
        figure, axes = new_figure(rows, 1, (9, 0.6 + 3.2 * rows), squeeze=False, sharex=True)
        for panel, members in zip(axes.flat, groups):
            scores = self.scores[members.index]
            scores = scores.where(scores.any(axis=1), axis=0)
            for index, (name, path) in enumerate(members["path"].items()):
                panel.plot(scores[name], label=label(f"{name}: {path.replace('->', '→')}", 48), **line_style(index))
                for _, spell in self.dominant[self.dominant["loop"] == name].head(200).iterrows():
                    panel.axvspan(spell["from"], spell["to"], color=line_style(index)["color"], alpha=0.12, linewidth=0)
            panel.axhline(0, color="0.6", linewidth=0.8)
            panel.set(ylabel="share (+ reinforcing, − balancing)", ylim=(-1.05, 1.05))
            title = "shaded while dominant"
            panel.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize="small", title=title)
        axes[-1, 0].set_xlabel(self.time_label)
        return figure


def _more(shown: pd.DataFrame, whole: pd.DataFrame, what: str) -> str:
    return f"\n... and {len(whole) - len(shown):,} more {what}" if len(whole) > len(shown) else ""


def loops(
    model: Model,
    overrides: OverridesLike | None = None,
    *,
    most: int = 2000,
    start: float | None = None,
    stop: float | None = None,
    dt: float | None = None,
    method: str | None = None,
    seed: int | None = None,
) -> Loops:
    """Find a model's feedback loops, and their strength along its run, by the method of Loops That Matter.

    Args:
        model: The model to analyse.
        overrides: As for `run`.
        most: A group of stocks with more loops than this is searched for its strong ones, and `notes` then says so.
        start: As for `run`.
        stop: As for `run`.
        dt: As for `run`.
        method: As for `run`.
        seed: As for `run`.

    Returns:
        A result with a `table` of the loops, the spells in which each is `dominant`, their `scores`, and `plot`.

    Examples:
        >>> found = sd.loops(sd.load("examples/foxes.stmx"), {"fox": 2})
        >>> found.dominant["polarity"].iloc[0]
        'reinforcing'
    """
    model = RunSettings(start, stop, dt, method, seed).applied_to(model)
    most = as_count("most", most, 1, 1_000_000)
    with paused_collector():
        links = LinkScores(model, overrides)
        found, searched = score_loops(links, most)
    table = pd.DataFrame([loop[:4] for loop in found], columns=["group", "polarity", "share", "path"])
    counts = table.groupby("polarity").cumcount() + 1
    table.index = pd.Index([f"{_LETTERS[kind]}{count}" for kind, count in zip(table["polarity"], counts)], name="loop")
    times, notes = pd.Index(links.times, name="time"), list(links.notes)
    scores = pd.DataFrame(np.reshape([loop.shares for loop in found], (len(table), len(times))).T, times, table.index)
    if searched:
        notes.append(
            f"Left out: there are too many loops to list in group {', '.join(map(str, searched))}. "
            "The strong ones that a search found are here, and shares are shares of those."
        )
    if (table["polarity"] == "inactive").any():
        notes.append("An inactive loop carries no change in this run; disturb the model to see its polarity.")
    complete = not any(note.startswith("Left out") for note in notes)
    return Loops(
        table, _dominant(table, scores), scores, _link_table(links, times), complete, notes, axis=axis_labels(model)
    )


def _dominant(table: pd.DataFrame, scores: pd.DataFrame) -> pd.DataFrame:
    """The spells in which one loop has the largest share of its group."""
    rows = []
    for group, members in table.groupby("group"):
        shares = scores[members.index].to_numpy()
        leaders = np.abs(shares).round(9).argmax(axis=1)
        leading = shares[np.arange(len(shares)), leaders]
        active = np.flatnonzero(leading)
        for spell in np.split(active, np.flatnonzero(np.diff(((leaders + 1) * np.sign(leading))[active])) + 1):
            if len(spell):
                polarity = "reinforcing" if leading[spell[0]] > 0 else "balancing"
                loop, share = members.index[leaders[spell[0]]], np.abs(leading[spell]).mean()
                rows.append((group, *scores.index[spell[[0, -1]]], loop, polarity, share))
    return pd.DataFrame(rows, columns=["group", "from", "to", "loop", "polarity", "share"])


def _link_table(links: LinkScores, times: pd.Index) -> pd.DataFrame:
    ends = [[links.names[link[side]] for link in links.scores] for side in (0, 1)]
    values = np.reshape(list(links.scores.values()), (len(links.scores), len(times)))
    return pd.DataFrame(values.T + 0.0, times, pd.MultiIndex.from_arrays(ends, names=["cause", "effect"]))
