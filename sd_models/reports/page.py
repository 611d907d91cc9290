"""One self-contained HTML page. Whatever is put on it stays text, and it loads nothing from anywhere.

Paths are cut from its prose. Code, facts and tables may hold equations, so they are left as given.
"""

from __future__ import annotations

import base64
import html
import io
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib import resources
from numbers import Integral, Real
from typing import TYPE_CHECKING

import pandas as pd

from builder.drawing.pages import Pages
from builder.drawing.scene import Scene
from builder.drawing.svg import to_svg
from builder.files import PathLike, write_atomically
from builder.model.listing import kind_of, listing_of
from builder.model.scopes import Scope
from builder.model.variables import Variable
from builder.model.views import Views, by_sector
from builder.names import element_label, printable, readable
from builder.paths import comments_without_folders, without_folders
from builder.public_model import Model
from builder.xmile.write.settings import product_version

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
MOST_ROWS, _MOST_COLUMNS = 500, 40
# A longer list of equations or warnings starts folded.
_OPEN_VARIABLES = 60
_OPEN_WARNINGS = 20
_DOTS_PER_INCH, _PIXELS_PER_INCH = 160, 96
_KINDS = ("stock", "flow", "converter")


class Page:
    def __init__(self, title: str) -> None:
        self._title = without_folders(title)
        self._parts: list[str] = []
        self._headings: list[str] = []

    def heading(self, text: str, *, level: int = 2) -> None:
        """Those of level 2 make up the table of contents."""
        text = without_folders(text)
        if level == 2:
            self._headings.append(text)
            self._parts.append(f'<h2 id="part-{len(self._headings)}">{_safe(text)}</h2>')
        else:
            self._parts.append(_element(f"h{level:d}", text))

    def paragraph(self, text: str) -> None:
        self._parts.append(_element("p", without_folders(text)))

    def warning(self, text: str) -> None:
        """A paragraph that stands out."""
        self._parts.append(_warning(text))

    def warnings(self, texts: Iterable[str]) -> None:
        paragraphs = [_warning(f"Warning: {text}") for text in texts]
        self._parts += paragraphs[:_OPEN_WARNINGS]
        if more := paragraphs[_OPEN_WARNINGS:]:
            self._parts.append(_folded(f"{len(more):,} more warnings", "".join(more)))

    @contextmanager
    def folded(self, summary: str) -> Iterator[None]:
        """What is added within the block is shown when the reader asks for it, and in print."""
        first = len(self._parts)
        yield
        self._parts[first:] = [_folded(summary, "".join(self._parts[first:]))]

    def code(self, text: str) -> None:
        """Text that keeps its lines and spaces."""
        self._parts.append(_element("pre", text))

    def facts(self, facts: Iterable[tuple[str, object]]) -> None:
        items = "".join(_element("dt", name) + _element("dd", value) for name, value in facts)
        self._parts.append(f"<dl>{items}</dl>")

    def table(self, frame: pd.DataFrame, caption: str = "", *, scrolls: bool = True) -> None:
        """The index is shown if it has a name or holds text. A very large table is cut, and says so."""
        shown = frame.iloc[:MOST_ROWS, :_MOST_COLUMNS]
        if shown.shape != frame.shape:
            cut = "The first {:,} rows and {:,} columns of {:,} and {:,}.".format(*shown.shape, *frame.shape)
            caption = f"{caption} {cut}".strip()
        if any(shown.index.names) or shown.index.dtype.kind not in "iu":
            shown = shown.reset_index(names=[name or "" for name in shown.index.names], allow_duplicates=True)
        styles = [' class="number"' if dtype.kind in "iuf" else "" for dtype in shown.dtypes]
        head = "".join(f"<th{style}>{_cell(name)}</th>" for name, style in zip(shown.columns, styles))
        rows = [
            "".join(f"<td{style}>{_cell(value)}</td>" for value, style in zip(row, styles))
            for row in shown.itertuples(index=False, name=None)
        ]
        if caption:
            self.paragraph(caption)
        self._parts.append(_table(head, rows, "values" if scrolls else "whole"))

    def figure(self, figure: Figure, caption: str) -> None:
        picture, caption = io.BytesIO(), without_folders(caption)
        figure.savefig(picture, format="png", dpi=_DOTS_PER_INCH)
        source = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
        image = f'<img src="{source}" width="{figure.get_figwidth() * _PIXELS_PER_INCH:.0f}" alt="{_safe(caption)}">'
        self._parts.append(f"<figure>{image}{_element('figcaption', caption)}</figure>")

    def graphs(self, pictures: list[str], caption: str) -> None:
        """Pictures in SVG, side by side. As images, they can be copied and saved like any other."""
        caption = without_folders(caption)
        sources = (f"data:image/svg+xml;base64,{base64.b64encode(own.encode()).decode()}" for own in pictures)
        images = "".join(f'<img src="{source}" alt="{_safe(caption)}">' for source in sources)
        self._parts.append(f"<figure>{images}{_element('figcaption', caption)}</figure>")

    def drawing(self, scene: Scene) -> None:
        self._parts.append(_drawing(scene))

    def model(self, model: Model) -> None:
        """The diagram and the equations. Each module has its own, folded."""
        root = Scope.of(model)
        views = Views(root)
        for scope in root.all_scopes():
            name, count = scope.prefix[:-1], len(scope.model.variables)
            picture = _diagrams(Pages(scope, views))
            equations = _equations(scope) if count else ""
            if scope is not root:
                self._parts.append(_folded(f"Module {readable(name)}", picture + equations))
            elif count > _OPEN_VARIABLES:
                self._parts += [picture, _folded(f"Equations ({count:,} variables)", equations)]
            else:
                self._parts += [picture, equations]
        for macro in model.macros:
            call = f"{macro.name}({', '.join(own.name for own in macro.parameters)})"
            definition = _element("pre", f"{call} = {comments_without_folders(macro.equation.text)}")
            body = Scope.of(macro.body)
            inside = _equations(body) if macro.body.variables else ""
            self._parts.append(_folded(f"Macro {readable(macro.name)}", definition + inside))

    def html(self) -> str:
        style = resources.files("sd_models.reports").joinpath("page.css").read_text(encoding="utf-8")
        links = [f'<a href="#part-{number}">{_safe(text)}</a>' for number, text in enumerate(self._headings, 1)]
        lines = [
            '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"{_element('title', self._title)}\n<style>\n{style}</style>\n</head>\n<body>",
            _element("h1", self._title),
            f'<nav aria-label="Contents">{" ".join(links)}</nav>' if len(links) > 2 else "",
            *self._parts,
            _element("footer", f"Made with sd-models {product_version()}"),
            "</body>\n</html>\n",
        ]
        return "\n".join(lines)

    def save(self, path: PathLike) -> None:
        write_atomically(path, self.html())


def _safe(text: object) -> str:
    return html.escape(printable(str(text)))


def _element(tag: str, text: object) -> str:
    return f"<{tag}>{_safe(text)}</{tag}>"


def _warning(text: str) -> str:
    return f'<p class="warning">{_safe(without_folders(text))}</p>'


def _cell(value: object) -> str:
    if isinstance(value, tuple):
        return " ".join(map(_cell, value))
    if value is None or value is pd.NA or (isinstance(value, Real) and value != value):
        return "–"
    return f"{value:.6g}" if isinstance(value, Real) and not isinstance(value, Integral) else _safe(value)


def _table(head: str, rows: Iterable[str], css_class: str) -> str:
    body = "\n".join(f"<tr>{row}</tr>" for row in rows)
    return f'<div class="{css_class}"><table>\n<thead><tr>{head}</tr></thead>\n<tbody>\n{body}\n</tbody></table></div>'


def _folded(summary: str, contents: str) -> str:
    return f"<details>{_element('summary', summary)}{contents}</details>"


def _drawing(scene: Scene) -> str:
    return f'<figure class="diagram"><label><input type="checkbox"> Enlarge</label><div>{to_svg(scene)}</div></figure>'


def _diagrams(pages: Pages) -> str:
    """Each of several views stands under its title."""
    figures = {title: _drawing(pages.scene(title)) for title in pages.titles}
    if len(figures) == 1:
        return "".join(figures.values())
    return "".join(_element("h3", title) + figure for title, figure in figures.items())


def _equations(scope: Scope) -> str:
    def row(variable: Variable) -> str:
        name = readable(element_label(variable.label, variable.dimensions))
        equation = _element("code", "\n".join(map(comments_without_folders, listing_of(scope, variable))))
        doc = _element("p", without_folders(variable.doc)) if variable.doc else ""
        first = f"<td>{_element('b', name)}{_element('small', kind_of(variable))}</td>"
        return f"{first}<td>{equation}{doc}</td>{_element('td', variable.units)}"

    parts, sectors = [], by_sector(scope)
    for title, variables in sectors.items():
        if title or len(sectors) > 1:
            parts.append(_element("h3", without_folders(title) or "Outside the sectors"))
        ordered = sorted(variables, key=lambda variable: _KINDS.index(variable.kind))
        parts.append(_table("<th>Variable</th><th>Equation</th><th>Units</th>", map(row, ordered), "equations"))
    return "".join(parts)
