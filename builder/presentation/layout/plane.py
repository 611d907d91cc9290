"""Geometry of many points, segments and boxes at once. A point is a complex number."""

from __future__ import annotations

import numpy as np

from builder.presentation.view import Box


def cross(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first.real * second.imag - first.imag * second.real


def crossings(start: np.ndarray, end: np.ndarray, other_start: np.ndarray, other_end: np.ndarray) -> np.ndarray:
    """Whether segments cross. To touch is not to cross."""
    way, other_way, gap = end - start, other_end - other_start, other_start - start
    turn, first, second = cross(way, other_way), cross(gap, way), cross(gap, other_way)
    return (first * (first - turn) < -1e-6) & (second * (second - turn) < -1e-6)


def through(start: np.ndarray, end: np.ndarray, centre: np.ndarray, half: np.ndarray) -> np.ndarray:
    """Whether segments pass through boxes."""
    way, gap = (end - start) / 2, centre - (start + end) / 2
    across, down = abs(way.real), abs(way.imag)
    near = (abs(gap.real) < across + half.real) & (abs(gap.imag) < down + half.imag)
    return near & (abs(cross(way, gap)) < half.real * down + half.imag * across)


def _edges(boxes: list[Box]) -> np.ndarray:
    return np.array([edge for box in boxes for edge in box], float).reshape(-1, 4)


def centre_and_half(boxes: list[Box]) -> tuple[np.ndarray, np.ndarray]:
    corners = _edges(boxes).view(complex)
    return (corners[:, 0] + corners[:, 1]) / 2, (corners[:, 1] - corners[:, 0]) / 2


def inside(paths: np.ndarray, boxes: list[Box], margin: float) -> np.ndarray:
    """Whether each box holds each point of the paths, by box, path and point."""
    left, top, right, bottom = _edges(boxes).T[..., None, None]
    x, y = paths.real.copy(), paths.imag.copy()
    return (x > left - margin) & (x < right + margin) & (y > top - margin) & (y < bottom + margin)
