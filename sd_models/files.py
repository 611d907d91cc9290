"""Reading and writing model files."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

from builder.collector import paused_collector
from builder.errors import ModelError, collected_warnings
from builder.files import PathLike, as_path, guarding_inputs, refuse_overwriting
from builder.model.scopes import Scope
from builder.public_model import Model

XMILE_SUFFIXES = (".stmx", ".itmx", ".xmile", ".xml")
_BINARY_VENSIM = (".vmf", ".vmfx", ".vpm", ".vpmx", ".vpa")


def load(
    path: PathLike,
    *,
    via: str | None = None,
    sliders: bool = True,
    outside_links: bool = False,
    on_demand_links: bool = False,
    data: PathLike | Iterable[PathLike] | None = None,
) -> Model:
    """Read a model from a Stella, XMILE or Vensim file. A Python file is never run from here.

    Args:
        path: A .stmx, .itmx, .xmile or .mdl file.
        via: "pysd" has PySD's parser read the equations too, as a second opinion.
        sliders: Whether saved slider positions replace their variables' equations, as they do in Stella.
        outside_links: Whether linked files outside the model's folder may be read.
        on_demand_links: Whether to import also the data that Stella imports only when asked.
        data: Datasets (.dat, .tab, .csv or .vdf) for the data variables of a Vensim model.

    Examples:
        >>> sd.load("examples/foxes.stmx").time_units
        'years'
    """
    if as_path(path).suffix.lower() == ".py":
        raise ModelError("a Python file is never run from here; import it yourself, and use its `model`", file=path)
    if via not in (None, "pysd"):
        raise ModelError(f"via must be 'pysd' or None, not {via!r}")
    several = isinstance(data, Iterable) and not isinstance(data, str)
    datasets = [] if data is None else [as_path(file) for file in (data if several else [data])]  # type: ignore[union-attr]
    links = {"outside_links": outside_links, "on_demand_links": on_demand_links}
    with guarding_inputs([path]) as files, paused_collector(), collected_warnings() as warnings:
        model = _read(as_path(path), via, datasets, sliders=sliders, **links)
    model.input_files = tuple(files)
    model.replace_fields(reading_warnings=tuple(warnings))
    return model


def _read(path: Path, via: str | None, datasets: list[Path], **options: bool) -> Model:
    if path.suffix.lower() in _BINARY_VENSIM:
        raise ModelError("this is one of Vensim's binary models; open it in Vensim and save it as .mdl", file=path)
    if path.suffix.lower() == ".mdl":
        return _read_vensim(path, via, datasets, options["outside_links"])
    if datasets:
        raise ModelError("data= (--data) is for Vensim's .mdl files; override a variable with a Series", file=path)
    if via == "pysd":
        from builder.via_pysd.xmile import read_xmile_with_pysd

        return read_xmile_with_pysd(path, **options)
    from builder.xmile.read.reader import read_xmile

    return read_xmile(path, **options)


def _read_vensim(path: Path, via: str | None, datasets: list[Path], outside_links: bool) -> Model:
    from builder.vensim.reader import read_vensim

    if via is None:
        return read_vensim(path, outside_links=outside_links, data=datasets)
    from builder.via_pysd.vensim import parse_with_pysd

    return read_vensim(path, outside_links=outside_links, data=datasets, parse=parse_with_pysd)


@paused_collector()
def save(model: Model, path: PathLike, *, plain: bool = False) -> None:
    """Write a model, with its modules, as one XMILE 1.0 file, as a Vensim model, as Python or as LaTeX.

    It may replace the model's own file, but not another that the model was read from, such as a module's.

    Args:
        model: The model to write.
        path: A .stmx, .itmx or .xmile file; a .mdl file for Vensim; a .py file, which declares the model and binds
            it to the name `model`; or a .tex file, with its equations for a paper.
        plain: Whether to write XMILE that PySD, pysimlin and readsdr run with our numbers: scalars in one model, with
            ordinary stocks. What has no such form is refused.

    Examples:
        >>> sd.save(sd.load("examples/foxes.stmx"), "copy.stmx")
    """
    suffix = as_path(path).suffix.lower()
    if suffix not in (*XMILE_SUFFIXES, ".mdl", ".py", ".tex"):
        others = ".mdl for Vensim, .py for Python or .tex for LaTeX"
        raise ModelError(f"end the name with one of {', '.join(XMILE_SUFFIXES)} for XMILE, {others}", file=path)
    if plain and suffix not in XMILE_SUFFIXES:
        raise ModelError("plain=True (--plain) writes XMILE; end the name with .xmile", file=path)
    # The plain form has lost the arrays, modules and diagram, so it may not take the original's place.
    own_file = model.input_files[:1] if Scope.of(model).model.path and not plain else ()
    refuse_overwriting(path, [file for file in model.input_files if file not in own_file])
    if plain:
        from runners.cross_check.plain_xmile import write_plain_xmile

        return write_plain_xmile(model, path)
    if suffix == ".py":
        from builder.python.writer import write_python

        return write_python(model, path)
    if suffix == ".mdl":
        from runners.cross_check.for_vensim import write_vensim

        return write_vensim(model, path)
    if suffix == ".tex":
        from builder.latex.document import write_latex

        return write_latex(model, path)
    from builder.xmile.write.writer import write_xmile

    write_xmile(model, path)
