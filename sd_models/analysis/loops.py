"""Feedback loops, and which of them dominates when."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd

from builder.arguments import as_count
from builder.collector import paused_collector
from builder.equations.recursion import deep_recursion
from builder.public_model import Model
from runners.analysis.loops.link_scores import LinkScores
from runners.analysis.loops.shares import TIE, LoopGroup, score_groups
from runners.overrides import OverridesLike
from runners.settings import RunSettings, SettingKeywords
from sd_models.analysis.showing import AnalysisResult, as_text, axis_labels, label, with_notes
from sd_models.figures import line_style, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_ROWS, _MOST_LINES, _MOST_GROUPS = 20, 6, 3
_LETTERS = {"reinforcing": "R", "balancing": "B", "changing": "C", "inactive": "U"}
_OTHERS = {"reinforcing": "the other loops, while they reinforce", "balancing": "the other loops, while they balance"}


@dataclass(frozen=True, repr=False)
class Loops(AnalysisResult):
    """`table` lists the loops (each one, if `complete`), and `dominant` their leads. `counts` is by group.

    `scores` (the signed shares), `raw_scores` and `links` are over time. A share that is not known is NaN.
    """

    table: pd.DataFrame
    dominant: pd.DataFrame
    scores: pd.DataFrame
    raw_scores: pd.DataFrame
    links: pd.DataFrame
    counts: dict[int, int | None]
    complete: bool
    notes: list[str]

    def __repr__(self) -> str:
        if self.table.empty:
            return with_notes(self.notes, f"No feedback loop {'was found' if self.complete else 'could be listed'}.")
        spells = self.dominant.head(_MOST_ROWS)
        others = self.table.index.difference(self.raw_scores.columns)[:_MOST_ROWS]
        shown = self.table[self.table.index.isin([*self.table.index[:_MOST_ROWS], *spells["loop"], *others])]
        parts = [as_text(shown.round(3), index=True) + _more(shown, self.table, "loops")]
        if len(spells):
            rounded = spells.round({"share": 3, "all reinforcing": 3})
            parts.append("Dominant:\n" + as_text(rounded) + _more(spells, self.dominant, "spells"))
        return with_notes(self.notes, *parts)

    def _draw(self, ax: Axes | None) -> Figure:
        groups = [members for _, members in self.table.groupby("group")]
        active = [members for members in groups if (members["polarity"] != "inactive").any()]
        groups = (active or groups)[:_MOST_GROUPS]
        rows = max(len(groups), 1)
        figure, axes = new_figure(rows, 1, (9, 0.6 + 3.2 * rows), squeeze=False, sharex=True, ax=ax)
        for panel, members in zip(axes.flat, groups):
            self._draw_group(panel, members["path"])
        axes[-1, 0].set_xlabel(self.time_label)
        return figure

    def _draw_group(self, panel: Axes, paths: pd.Series) -> None:
        drawn = paths[paths.index.isin(self.raw_scores.columns)].head(_MOST_LINES)
        shares = self.scores[paths.index]
        has_shares = shares.notna().any(axis=None)
        scores = shares.where(shares.any(axis=1), axis=0) if has_shares else self.raw_scores
        for index, (name, path) in enumerate(drawn.items()):
            panel.plot(scores[name], label=label(f"{name}: {path.replace('->', '→')}", 48), **line_style(index))
            for _, spell in self.dominant[self.dominant["loop"] == name].head(200).iterrows():
                panel.axvspan(spell["from"], spell["to"], color=line_style(index)["color"], alpha=0.12, linewidth=0)
        panel.axhline(0, color="0.6", linewidth=0.8)
        if has_shares:
            rest = scores.drop(columns=drawn.index)
            for kind, part, dashes in (
                ("reinforcing", rest.clip(lower=0), "--"),
                ("balancing", rest.clip(upper=0), ":"),
            ):
                if part.any(axis=None):
                    panel.plot(part.sum(axis=1, min_count=1), dashes, color="0.3", label=f"all other {kind} loops")
            panel.set(ylabel="share (+ reinforcing, − balancing)", ylim=(-1.05, 1.05))
        else:
            panel.set(ylabel="raw score (+ reinforcing, − balancing)", yscale="symlog")
        title = "shaded while dominant" if has_shares else "shares are not known"
        panel.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize="small", title=title)


def _more(shown: pd.DataFrame, whole: pd.DataFrame, what: str) -> str:
    return f"\n... and {len(whole) - len(shown):,} more {what}" if len(whole) > len(shown) else ""


@deep_recursion
def loops(
    model: Model,
    overrides: OverridesLike | None = None,
    *,
    most: int = 2000,
    **settings: Unpack[SettingKeywords],
) -> Loops:
    """Find a model's feedback loops, and their strength along its run, by the method of Loops That Matter.

    Args:
        model: The model to analyse.
        overrides: As for `run`.
        most: How many of each group's strongest loops to list one by one. Two more rows sum the rest, so no share
            depends on it.
        **settings: `start`, `stop`, `dt`, `method` and `seed`, as for `run`.

    Returns:
        A result with a `table` of the loops, the spells in which each is `dominant`, their `scores`, and `plot`.

    Examples:
        >>> found = sd.loops(sd.load("examples/foxes.stmx"), {"fox": 2})
        >>> found.dominant["polarity"].iloc[0]
        'reinforcing'
    """
    model = RunSettings.of(settings).applied_to(model)
    most = as_count("most", most, 1, 1_000_000)
    with paused_collector():
        links = LinkScores(model, overrides)
        groups = dict(enumerate(score_groups(links, most), 1))
    times = pd.Index(links.times, name="time")
    table, scores, raw_scores = _tables(groups, times)
    dominant = _dominant(table, scores, raw_scores.columns)
    if links.is_sampled:
        table["share"], dominant = np.nan, dominant[:0]
    notes = [*links.notes, *_notes(groups)]
    complete = all(group.is_whole for group in groups.values()) and not links.has_gaps
    counts = {number: group.count for number, group in groups.items()}
    link_scores = _link_table(links, times)
    return Loops(table, dominant, scores, raw_scores, link_scores, counts, complete, notes, axis=axis_labels(model))


def _tables(groups: dict[int, LoopGroup], times: pd.Index) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The table of loops, their shares over time, and their raw scores. Means leave out the times of rest."""
    rows, shares, raw_scores, numbers = {}, {}, {}, Counter[str]()
    for number, group in groups.items():
        active = max(1, np.vstack([group.shares, *group.others.values()]).any(axis=0).sum())
        for polarity, path, share, score in zip(group.polarities, group.paths, group.shares, group.scores):
            numbers[polarity] += 1
            name = f"{_LETTERS[polarity]}{numbers[polarity]}"
            shares[name], raw_scores[name] = share, score
            rows[name] = (number, polarity, np.abs(share).sum() / active, path)
        for polarity, share in group.others.items():
            name = f"other {_LETTERS[polarity]} ({number})"
            shares[name] = share
            rows[name] = (number, polarity, np.abs(share).sum() / active, _OTHERS[polarity])
    index = pd.Index(list(rows), name="loop")
    table = pd.DataFrame(list(rows.values()), index, ["group", "polarity", "share", "path"])
    return table, _over_time(shares, times), _over_time(raw_scores, times)


def _over_time(series: dict[str, np.ndarray], times: pd.Index) -> pd.DataFrame:
    values = np.reshape(list(series.values()), (len(series), len(times)))
    return pd.DataFrame(values.T + 0.0, times, pd.Index(list(series), name="loop"))


def _notes(groups: dict[int, LoopGroup]) -> list[str]:
    notes = []
    if uncounted := [str(number) for number, group in groups.items() if group.is_beyond_counting]:
        notes.append(
            f"No shares in group {', '.join(uncounted)}: there are too many loops to count. Those listed are strong "
            "ones that a search found. To get shares, cut loops by overriding some variables with numbers."
        )
    for number, group in groups.items():
        if group.others:
            active = "more" if group.count is None else f"{group.count:,}"
            listed = f"The table lists {len(group.paths):,}, and sums the rest."
            notes.append(f"Group {number} has {active} active loops. {listed}")
        elif not (group.is_whole or group.is_beyond_counting):
            notes.append(f"Group {number} has more loops than are listed, but the rest are inactive.")
    if any("inactive" in group.polarities for group in groups.values()):
        notes.append("An inactive loop carries no change in this run; disturb the model to see its polarity.")
    return notes


def _dominant(table: pd.DataFrame, scores: pd.DataFrame, single: pd.Index) -> pd.DataFrame:
    """The spells in which one of the `single` loops has the largest share of its group."""
    rows, is_single, times = [], table.index.isin(single), scores.index.to_numpy()
    for group, members in table.groupby("group").indices.items():
        names, shares = table.index[members[is_single[members]]], scores.to_numpy()[:, members]
        shares, reinforcing = shares[:, is_single[members]], shares.clip(min=0).sum(axis=1)
        sizes = np.abs(shares)
        leaders = (sizes >= sizes.max(axis=1, keepdims=True) * (1 - TIE)).argmax(axis=1)
        leading = shares[np.arange(len(shares)), leaders]
        # A time of rest leaves a spell whole, but one at which the shares are not known ends it.
        active = np.flatnonzero(leading)
        for spell in np.split(active, np.flatnonzero(np.diff(((leaders + 1) * np.sign(leading))[active])) + 1):
            if len(spell) and not np.isnan(leading[spell[0]]):
                polarity = "reinforcing" if leading[spell[0]] > 0 else "balancing"
                loop, share = names[leaders[spell[0]]], np.abs(leading[spell]).mean()
                rows.append((group, *times[spell[[0, -1]]], loop, polarity, share, reinforcing[spell].mean()))
    return pd.DataFrame(rows, columns=["group", "from", "to", "loop", "polarity", "share", "all reinforcing"])


def _link_table(links: LinkScores, times: pd.Index) -> pd.DataFrame:
    ends = [[links.names[link[side]] for link in links.scores] for side in (0, 1)]
    values = np.reshape(list(links.scores.values()), (len(links.scores), len(times)))
    return pd.DataFrame(values.T + 0.0, times, pd.MultiIndex.from_arrays(ends, names=["cause", "effect"]))
