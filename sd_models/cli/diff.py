"""The command that compares two models, for people and for git."""

from __future__ import annotations

import os
import shutil
import tempfile
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

import sd_models as sd
from builder.edits.differences.comparison import Comparison, listing
from builder.errors import ModelError, diverted_warnings, listed
from builder.files import refuse_overwriting
from builder.public_model import Model
from runners.results.writing import write_results
from sd_models.cli import options, parsing
from sd_models.cli.options import repeatable

# Git gives the path, and then the file, hash and mode of each side. For a renamed file it adds the new path and a note.
_GIT_COUNTS = (7, 9)


def diff_command(
    *,
    files: Annotated[list[str], typer.Argument(metavar="OLD [NEW]", help="Two model files, or one with scenarios.")],
    changes: Annotated[
        list[str] | None, repeatable("NAME=VALUE", "Compare one model with itself, so changed.", "--change")
    ] = None,
    scenarios: Annotated[Path | None, typer.Option(metavar="FILE", help="Compare two scenarios of this file.")] = None,
    picked: Annotated[list[str] | None, repeatable("NAME", "The old scenario, and then the new.", "--scenario")] = None,
    outcome: Annotated[
        str | None, typer.Option(metavar="NAME", help="Share the difference in this variable or equation.")
    ] = None,
    time: Annotated[float | None, typer.Option(help="When to read the outcome. By default, at the end.")] = None,
    together: Annotated[list[str] | None, repeatable("'NAME; NAME'", "Give these changes one share.")] = None,
    runs: Annotated[int | None, typer.Option(metavar="COUNT", help="The most runs to make for the shares.")] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="An .html page, or the table of changes.")
    ] = None,
    settings: options.Settings = None,
    specs: options.SeededIntegration,
    reader: options.ReadingOptions,
) -> None:
    """List what has changed between two models, and name the variables at which their runs part.

    It also serves as git's diff driver, and then only lists the changes.

    \b
    Examples:
      sd-models diff old.stmx new.mdl -o changes.html
      sd-models diff foxes.stmx --change omega=0.5 --change r=0.8 --outcome fox --time 20
      git config diff.sd.command "sd-models diff --"
    """
    if len(files) in _GIT_COUNTS:
        print(_for_git(files, reader))
        return
    if len(files) == 1 and "GIT_DIFF_PATH_COUNTER" in os.environ:
        print(f"{files[0]} has conflicts that are not yet merged.")
        return
    if len(files) + bool(changes) + bool(scenarios) != 2 or (picked and not scenarios):
        raise ModelError("give two model files; or one, with --change NAME=VALUE or --scenarios FILE")
    refuse_overwriting(output, files)
    models = [reader.load(Path(file)) for file in files]
    result = sd.diff(
        *models,
        scenarios=[{}, parsing.overrides(changes, models[0])] if changes else _picked(scenarios, picked),
        outcome=outcome,
        time=time,
        together=[[name.strip() for name in names.split(";")] for names in together or ()],
        runs=runs,
        overrides=parsing.overrides(settings, models[-1]),
        **asdict(specs),
    )
    print(result)
    if output is not None and output.suffix.lower() in (".html", ".htm"):
        result.save(output)
    elif output is not None:
        write_results(result.table, output)


def _picked(file: Path | None, names: list[str] | None) -> Any:
    if file is None:
        return None
    table = sd.read_scenarios(file).rename(index=str)
    if len(names or table) != 2 or not set(names or ()) <= set(table.index):
        raise ModelError(f"name two of its scenarios, each with --scenario; they are {listed(table.index)}", file=file)
    return table.loc[names] if names else table


def _for_git(arguments: list[str], reader: options.ReadingOptions) -> str:
    """A version that cannot be read is only reported, since an error would stop git from showing the other files."""
    paths = arguments[0], arguments[7] if arguments[7:] else arguments[0]
    heading = f"diff --sd-models a/{paths[0]} b/{paths[1]}"
    try:
        with diverted_warnings():
            old, new = (_version(file, Path(path), reader) for file, path in zip((arguments[1], arguments[4]), paths))
    except ModelError as error:
        return f"{heading}\n{error}\nTo compare the text, give git --no-ext-diff.\n"
    return f"{heading}\n{listing(Comparison(old or _emptied(new), new or _emptied(old)).rows)}\n"


def _version(file: str, path: Path, reader: options.ReadingOptions) -> Model | None:
    """None for a file that is added or deleted. Git's copy lies far from the files that the model links to."""
    if file in ("/dev/null", os.devnull):
        return None
    if Path(file) == path:
        return reader.load(path)
    beside = path.parent if os.access(path.parent, os.W_OK) else None
    handle, scratch = tempfile.mkstemp(path.suffix, ".", beside)
    os.close(handle)
    try:
        return reader.load(Path(shutil.copyfile(file, scratch)))
    except ModelError as error:
        raise ModelError(str(error).replace(scratch, f"{path}, as git has it")) from None
    finally:
        Path(scratch).unlink()


def _emptied(model: Any) -> Model:
    twin = model.sharing_contents()
    twin.replace_fields(variables={}, modules={}, dimensions={}, macros=[], unit_definitions=[], expectations=())
    return twin
