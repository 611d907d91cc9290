"""The order in which a page's objects are read, for the keyboard and for a phone, where they stand in one column."""

from __future__ import annotations

from sd_models.interface.styles import Data

# Boxes are drawn loosely, so each attempt takes more pixels off their edges.
_INSETS = (0, 6, 14, 30)
_AXES = (("y", "height"), ("x", "width"))


def in_reading_order(items: list[Data]) -> list[Data]:
    """The recursive XY-cut: split into rows where a clear line runs across, else into columns."""
    ordered, pending = [], [items]
    while pending:
        group = pending.pop()
        cuts = (_split(group, start, size, inset) for inset in _INSETS for start, size in _AXES)
        if bands := next((bands for bands in cuts if len(bands) > 1), None):
            pending += reversed(bands)
        else:
            ordered += sorted(group, key=lambda item: (item["y"], item["x"]))
    return ordered


def _split(items: list[Data], start: str, size: str, inset: float) -> list[list[Data]]:
    def span(item: Data) -> tuple[float, float]:
        margin = min(inset, item[size] * 0.45)
        return item[start] + margin, item[start] + item[size] - margin

    bands: list[list[Data]] = []
    reached = -float("inf")
    for item in sorted(items, key=span):
        near, far = span(item)
        if near >= reached:
            bands.append([])
        bands[-1].append(item)
        reached = max(reached, far)
    return bands


def covers(under: Data, over: Data) -> bool:
    """Whether the middle of `over` lies on `under`."""
    return all(0 < over[start] + over[size] / 2 - under[start] < under[size] for start, size in _AXES)
