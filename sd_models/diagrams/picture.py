"""`sd.diagram`, and the picture that it returns."""

from __future__ import annotations

from functools import cached_property

from builder.collector import paused_collector
from builder.drawing.marks import draw
from builder.drawing.pages import Pages
from builder.drawing.scene import Scene
from builder.drawing.svg import to_svg
from builder.errors import ModelError, did_you_mean
from builder.files import PathLike, as_path, atomic_path, write_atomically
from builder.model.scopes import Scope
from builder.model.targets import Names
from builder.public_model import Model
from sd_models.diagrams.causal import causal_view
from sd_models.diagrams.parts import neighbourhood, scene_of, sector_part

VIEWS = ("stock-flow", "causal")


class Diagram:
    """A picture of a model. It shows itself in a notebook.

    `pages` has the titles of the views that the picture was chosen from.
    """

    def __init__(self, scene: Scene, pages: tuple[str, ...] = ()) -> None:
        self._scene, self.pages = scene, pages

    @cached_property
    def svg(self) -> str:
        """Safe to place in HTML. A variable's group has `data-name`, and a module's has `data-module`."""
        return to_svg(self._scene)

    def save(self, path: PathLike) -> None:
        """Write a .svg, .png or .pdf file."""
        if _is_svg(path):
            write_atomically(path, self.svg)
            return
        from sd_models.diagrams.printing import print_scene

        with atomic_path(path) as scratch:
            print_scene(self._scene, scratch)

    def _repr_svg_(self) -> str:
        return self.svg

    def __repr__(self) -> str:
        others = f", one of {len(self.pages)} pages" if len(self.pages) > 1 else ""
        return f"<Diagram: {self._scene.title}{others}>"


@paused_collector()
def diagram(
    model: Model,
    path: PathLike | None = None,
    *,
    module: str | None = None,
    view: str = "stock-flow",
    page: str | int | None = None,
    sector: str | None = None,
    around: Names | None = None,
    depth: int | None = None,
) -> Diagram:
    """Draw a model.

    Args:
        model: The model to draw.
        path: A .svg, .png or .pdf file to save the picture to.
        module: The name of a module whose inside is to be drawn.
        view: "stock-flow" keeps the positions that a file has saved, and lays out the rest. "causal" has names and
            arrows alone, with each link's polarity where it can be shown, and marks the main loops.
        page: For a file with several views, as Vensim's often have, a view's title or its number from 1. By default the
            first is drawn, but the causal view has the whole model.
        sector: The name of a sector, or of a Vensim view, to lay out on its own. Causes outside it are ghosts.
        around: Variables to lay out with their neighbours, whatever their sectors. Further causes are ghosts.
        depth: With `around`, how many links or pipes away a neighbour may be. The default is 1.

    Returns:
        A picture that shows itself in a notebook, and has `svg`, `save`, and the titles of the `pages`.

    Examples:
        >>> picture = sd.diagram(sd.load("examples/guild.stmx"), "guild.svg")
        >>> closer = sd.diagram(sd.load("examples/guild.stmx"), around="fox", depth=2)
    """
    if view not in VIEWS:
        raise ModelError(f"view is 'stock-flow' or 'causal', not {view!r:.60}{did_you_mean(str(view), VIEWS)}")
    if path is not None:
        _is_svg(path)
    scope = Scope.of(model).module_named(module)
    if sum(choice is not None for choice in (page, sector, around)) > 1:
        raise ModelError("choose one of page, sector and around")
    if depth is not None and around is None:
        raise ModelError("depth is how far to go from the variables in around; name some")
    if sector is not None:
        picture = Diagram(scene_of(sector_part(scope, sector), is_causal=view == "causal"))
    elif around is not None:
        picture = Diagram(
            scene_of(neighbourhood(scope, around, 1 if depth is None else depth), is_causal=view == "causal")
        )
    elif view == "causal" and page is None:
        picture = Diagram(draw(causal_view(scope), scope, f"Causal-loop diagram of {scope.prefix[:-1] or model.name}"))
    else:
        pages = Pages(scope)
        title = pages.find(page)
        if view == "causal":
            shown = {symbol.node for symbol in pages.views[title].symbols}
            scene = draw(causal_view(scope, shown), scope, f"Causal-loop diagram of {pages.subject(title)}")
        else:
            scene = pages.scene(title)
        picture = Diagram(pages.with_heading(scene, title), pages.titles)
    if path is not None:
        picture.save(path)
    return picture


def _is_svg(path: PathLike) -> bool:
    if as_path(path).suffix.lower() == ".svg":
        return True
    from sd_models.figures import check_picture_path

    check_picture_path(path)
    return False
