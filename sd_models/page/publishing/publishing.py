"""`sd.publish` and `sd.explore`."""

from __future__ import annotations

import sys
import tempfile
import webbrowser
from html import escape
from pathlib import Path

from builder.errors import ModelError, warn
from builder.files import PathLike, as_path, refuse_overwriting, write_atomically
from builder.model.scopes import Scope
from builder.model.targets import Names
from builder.public_model import Model
from sd_models.page.publishing.contents import Choices, has_name, page_contents
from sd_models.page.publishing.html_file import page_html

# The page may not reach the notebook that it stands in.
_SANDBOX = "allow-scripts allow-downloads allow-forms allow-popups allow-popups-to-escape-sandbox"


def publish(
    model: Model,
    path: PathLike,
    *,
    controls: Names | None = None,
    charts: Names | None = None,
    equations: bool = True,
    title: str = "",
    introduction: str = "",
) -> None:
    """Write the model as one interactive web page, which needs no server, no network and no Python.

    What the page cannot show of the model's own graphs and interface is told to you in a warning, and not to readers.

    Args:
        model: The model to publish. Its run specs and seed are fixed in the page.
        path: The .html file to write.
        controls: The constants, initial values and graphical functions that a reader can change. By default, all.
        charts: The variables charted at first. By default, the file's own graphs, or else the stocks.
        equations: Whether the page holds the text of the equations.
        title: The page's heading. By default, the model's name.
        introduction: Plain text that stands under the heading.

    Examples:
        >>> sd.publish(sd.load("examples/foxes.stmx"), "foxes.html", controls=["omega"], charts=["fox"])
    """
    refuse_overwriting(path, Scope.of(model).model.input_files)
    if as_path(path).suffix.lower() not in (".html", ".htm"):
        raise ModelError("a published model is a web page: end its name with .html", file=path)
    write_atomically(path, page_html(page_contents(model, Choices(controls, charts, equations, title, introduction))))
    if not (title.strip() or has_name(model)):
        warn("the model has no name to head its page; give a title, with title= or --title")


def explore(
    model: Model,
    *,
    controls: Names | None = None,
    charts: Names | None = None,
    equations: bool = True,
    title: str = "",
    introduction: str = "",
) -> None:
    """Show the page that `publish` writes: in the cell of a notebook, and otherwise in the browser.

    Args:
        model: The model to explore. The page does not follow later edits.
        controls: As for `publish`.
        charts: As for `publish`.
        equations: As for `publish`.
        title: As for `publish`.
        introduction: As for `publish`.

    Examples:
        >>> sd.explore(sd.load("examples/foxes.stmx"), charts=["fox"])  # doctest: +SKIP
    """
    page = page_html(page_contents(model, Choices(controls, charts, equations, title, introduction)))
    if is_notebook():
        frame = (
            f'<iframe title="Interactive model" sandbox="{_SANDBOX}" srcdoc="{escape(page)}" '
            'style="width: 100%; height: 720px; border: 1px solid #d0d7de; resize: vertical"></iframe>'
        )
        plain = "This is an interactive page. If it does not show, write it to a file with sd.publish."
        sys.modules["IPython"].display.display({"text/html": frame, "text/plain": plain}, raw=True)
        return
    # The file must outlast Python, which may end before the browser has read it.
    file = Path(tempfile.mkdtemp(prefix="sd-models-"), "model.html")
    write_atomically(file, page)
    if not webbrowser.open(file.as_uri()):
        warn(f"no browser could be started; open {file} in one")


def is_notebook() -> bool:
    """IPython in a terminal has no kernel. Spyder's console has one, but cannot show a page."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel") and not type(shell).__module__.startswith("spyder")
