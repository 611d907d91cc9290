"""A scene as SVG. It has no ids, style sheets or scripts, so any number of them can stand in one HTML page."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from html import escape

from builder.drawing.scene import FONTS, PAPER, Group, Outline, Scene, Step, Text
from builder.names import printable

# Stella's pixel is a point.
_PIXELS = 4 / 3
_LINE, _CURVE = "L%.1f,%.1f", "C%.1f,%.1f %.1f,%.1f %.1f,%.1f"


def to_svg(scene: Scene) -> str:
    box = scene.bounds()
    frame = {"x": box.left, "y": box.top, "width": box.width, "height": box.height}
    root = {
        "xmlns": "http://www.w3.org/2000/svg",
        "viewBox": " ".join(map(_number, frame.values())),
        "width": round(box.width * _PIXELS),
        "height": round(box.height * _PIXELS),
        "font-family": ", ".join((*FONTS, "sans-serif")),
        "stroke-linejoin": "round",
        "aria-label": scene.title,
        "style": "max-width:100%;height:auto",
    }
    paper = f"<rect{_attributes({**frame, 'fill': PAPER})}/>"
    return "\n".join([f"<svg{_attributes(root)}>", paper, *map(group_to_svg, scene.groups), "</svg>\n"])


def _number(value: float) -> str:
    return f"{value:z.1f}".removesuffix(".0")


def _safe(text: str) -> str:
    return escape(printable(text))


def _attributes(values: dict[str, object]) -> str:
    texts = {name: _number(own) if isinstance(own, int | float) else own for name, own in values.items()}
    return "".join([f' {name}="{_safe(str(text))}"' for name, text in texts.items() if text is not None])


def group_to_svg(group: Group) -> str:
    data = "".join([f' data-{name}="{_safe(value)}"' for name, value in group.data.items()])
    tip = f"<title>{_safe(group.tip)}</title>" if group.tip else ""
    marks = "".join([_text(mark) if isinstance(mark, Text) else _outline(mark) for mark in group.marks])
    return f'<g class="{group.role}"{data}>{tip}{marks}</g>'


def _outline(outline: Outline) -> str:
    path = _path([(outline.origin,)]) + _relative_path(outline.steps) if outline.origin else _path(outline.steps)
    end = "Z" if outline.closed else ""
    return f'<path d="{path}{end}"{_pen(outline.fill, outline.stroke, outline.width, outline.dashes)}/>'


def _path(steps: Sequence[Step]) -> str:
    """A large diagram has a million numbers, so those of a path are spelled in one call."""
    form = "".join([_CURVE if len(step) == 3 else _LINE for step in steps]).replace("L", "M", 1)
    return (form % tuple([number for step in steps for point in step for number in point])).replace(".0", "")


@lru_cache(maxsize=100)
def _relative_path(steps: tuple[Step, ...]) -> str:
    """SVG's small letters measure each step from the end of the last. Rounding comes first, lest it add up."""
    rounded = [[(round(x, 1), round(y, 1)) for x, y in step] for step in steps]
    starts = [(0.0, 0.0), *(step[-1] for step in rounded)]
    return _path([tuple((x - left, y - top) for x, y in step) for step, (left, top) in zip(rounded, starts)]).lower()


@lru_cache(maxsize=1000)
def _pen(fill: str | None, stroke: str | None, width: float, dashes: tuple[float, float] | None) -> str:
    attributes: dict[str, object] = {
        "fill": fill or "none",
        "stroke": stroke,
        "stroke-width": width if stroke and width != 1 else None,
        "stroke-dasharray": dashes and " ".join(map(_number, dashes)),
    }
    return _attributes(attributes)


def _text(text: Text) -> str:
    font = _font(text.size, text.colour, text.anchor, italic=text.italic, bold=text.bold)
    return f'<text x="{_number(text.x)}" y="{_number(text.y)}"{font}>{_safe(text.text)}</text>'


@lru_cache(maxsize=1000)
def _font(size: float, colour: str, anchor: str, *, italic: bool, bold: bool) -> str:
    attributes: dict[str, object] = {
        "font-size": size,
        "fill": colour,
        "text-anchor": anchor,
        "font-style": "italic" if italic else None,
        "font-weight": "bold" if bold else None,
    }
    return _attributes(attributes)
