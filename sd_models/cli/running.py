"""The commands that run a model, once or for many scenarios."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

import sd_models as sd
from builder.errors import ModelError, require
from builder.files import atomic_path
from builder.vensim.data.changes import is_changes_file
from runners.results.writing import csv_encoding, flat, print_csv, print_run, result_format, write_results
from runners.settings import RunSettings
from sd_models.cli import options, parsing
from sd_models.cli.options import repeatable

_CONNECT_SECONDS = 5
_KEEP = "Keep only this variable, or an equation such as RUNMAX(fox)."
_VARY = "START:STOP:STEP (STOP included) or a list A,B,C. With --sample also LOW:HIGH or norm(0.3,0.05)."
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]


def run_command(
    *,
    model: options.ModelFile,
    settings: options.Settings = None,
    variables: options.Variables = None,
    rows: options.KeptRows,
    outputs: options.OutputFiles,
    engine: options.Engine = "native",
    specs: options.SeededIntegration,
    flows: options.Flows = None,
    reader: options.ReadingOptions,
) -> None:
    """Run a model once. The results go to standard output as CSV, unless -o names a file.

    \b
    Examples:
      sd-models run foxes.stmx
      sd-models run foxes.stmx --set omega=0.5 -v fox -o foxes.xlsx
      sd-models run foxes.stmx --set "omega=STEP(0.6, 20)" --plot foxes.png
    """
    from runners.run import as_frame, results_of

    outputs.check(model)
    opened = reader.load(model)
    overrides = parsing.overrides(settings, opened)
    run_settings, kept = RunSettings(**asdict(specs), flows=flows), rows.as_times()
    results = results_of(opened, overrides, run_settings, engine, variables or None, kept)
    output, plot = outputs.output, outputs.plot
    if output is None or result_format(output) == ".csv":
        # pandas would take longer to load than all the rest, and CSV does without it.
        _write_csv(results.columns, results.times, results.values, output)
    else:
        write_results(as_frame(results, opened), output)
    if plot is not None:
        frame = as_frame(results, opened)
        sd.plot(frame, plot, variables=list(frame.columns) if variables else None, title=opened.name)


def _write_csv(columns: list[str], times: Any, values: Any, output: Path | None) -> None:
    if output is None:
        print_run(columns, times, values, sys.stdout)
        return
    with atomic_path(output) as scratch, scratch.open("w", encoding=csv_encoding(columns), newline="") as file:
        print_run(columns, times, values, file)


def sweep_command(
    *,
    model: options.ModelFile,
    vary: Annotated[list[str] | None, repeatable("NAME=VALUES", _VARY)] = None,
    scenarios: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A .toml, .csv, .xlsx, .parquet or .cin file.")
    ] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="The sheet of an Excel file of scenarios.")] = None,
    sample: Annotated[int | None, typer.Option(metavar="COUNT", help="Draw this many scenarios, not a grid.")] = None,
    sampler: Annotated[str | None, typer.Option(metavar="NAME", help="lhs (the default), sobol or random.")] = None,
    correlate: Annotated[
        list[str] | None, repeatable("A~B=NUMBER", "The rank correlation of two sampled inputs.")
    ] = None,
    cross: Annotated[list[str] | None, repeatable("LABEL=FILE", "Run all the rest with each scenario in it.")] = None,
    by: Annotated[str | None, typer.Option(metavar="NAME", help="Group the plot by this label or input.")] = None,
    replicates: Annotated[int | None, typer.Option(metavar="COUNT", help="Run each scenario this often.")] = None,
    settings: options.Settings = None,
    variables: Annotated[list[str] | None, repeatable("NAME", _KEEP, "--variable", "-v")] = None,
    rows: options.KeptRows,
    outputs: options.OutputFiles,
    workers: Annotated[int | None, typer.Option(metavar="COUNT", help="Threads. By default, one per core.")] = None,
    scheduler: Scheduler = None,
    engine: options.Engine = "native",
    specs: options.Integration,
    seed: Annotated[int | None, typer.Option(help="The seed of the sample and of the random builtins.")] = None,
    flows: options.Flows = None,
    reader: options.ReadingOptions,
) -> None:
    """Run many scenarios. The results go to standard output as CSV, unless -o names a file.

    A sweep to a .parquet file that is interrupted resumes when the same command is given again.

    \b
    Examples:
      sd-models sweep foxes.stmx --vary omega=0:1.2:0.1 --final -v fox -v "RUNMIN(fox)"
      sd-models sweep foxes.stmx --scenarios scenarios.toml -o results.xlsx --plot results.png
      sd-models sweep foxes.stmx --sample 1000000 --vary r=0.8:1.4 --vary omega=0:1 --final -o results.parquet
    """
    from runners.scenarios.crossing import Crossed
    from runners.scenarios.reading import as_design
    from runners.scenarios.sweeping import Sweep

    crossed: dict[str, Any] = parsing.assignments(cross, "--cross", "LABEL=FILE")
    outputs.check(model, scenarios, *map(Path, crossed.values()))
    if by is not None and outputs.plot is None:
        raise ModelError("--by needs --plot")
    design = _design(
        parsing.assignments(vary, "--vary", "NAME=START:STOP:STEP"), scenarios, sheet, sample, sampler, seed, correlate
    )
    if crossed:
        if design is not None and "future" in crossed:
            raise ModelError("the other scenarios get the label 'future', so give --cross another")
        tables = crossed if design is None else crossed | {"future": design}
        design = Crossed({name: as_design(table) for name, table in tables.items()})
    if replicates is not None:
        design = sd.replicates(replicates, design, lazy=True)
    if design is None:
        raise ModelError("say what to run, with --vary NAME=START:STOP:STEP, --scenarios FILE or --replicates COUNT")
    opened = reader.load(model)
    run_settings = RunSettings(**asdict(specs), seed=seed, flows=flows)
    overrides = parsing.overrides(settings, opened)
    kept = rows.as_times()
    with cluster(scheduler) as client:
        sweep = Sweep(opened, design, overrides, run_settings, workers, client, engine, variables or None, kept)
        if outputs.plot is not None:
            _save_and_draw(sweep.in_memory(progress=True), outputs.output, outputs.plot, variables, by, opened.name)
        elif outputs.output is not None:
            sweep.write(outputs.output, progress=True)
        else:
            sweep.print(sys.stdout, progress=not sys.stdout.isatty())


def _design(
    varied: dict[str, str],
    file: Path | None,
    sheet: str | None,
    count: int | None,
    sampler: str | None,
    seed: int | None,
    correlate: list[str] | None,
) -> Any:
    for is_wrong, cause in (
        (varied and file, "give --vary or --scenarios, not both"),
        (sheet and not file, "--sheet needs --scenarios FILE"),
        (sampler and count is None, "--sampler needs --sample COUNT"),
        (correlate and count is None, "--correlate needs --sample COUNT"),
        (count is not None and not varied, "--sample needs --vary NAME=LOW:HIGH"),
    ):
        if is_wrong:
            raise ModelError(cause)
    if file is not None:
        # A changes file is read later, with the model.
        return file if is_changes_file(file) else sd.read_scenarios(file, sheet=sheet)
    if count is not None:
        ranges = {name: parsing.sampled(name, text) for name, text in varied.items()}
        given = parsing.assignments(correlate, "--correlate", "A~B=NUMBER")
        if wrong := [pair for pair in given if pair.count("~") != 1]:
            raise ModelError(f"--correlate takes A~B=NUMBER, not '{wrong[0]}={given[wrong[0]]}'")
        pairs: Any = {tuple(map(str.strip, pair.split("~"))): value for pair, value in given.items()}
        return sd.sample(count, ranges, method=sampler or "lhs", seed=seed or 0, correlations=pairs or None, lazy=True)
    axes = {name: parsing.grid_axis(name, text) for name, text in varied.items()}
    return sd.grid(axes, lazy=True) if axes else None


@contextmanager
def cluster(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    distributed = require("distributed", "cluster")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise ModelError(f"cannot reach a Dask scheduler at '{address}': {error}") from None
    with client:
        if not client.nthreads():
            print(f"waiting for a worker; start one with: dask worker {address}", file=sys.stderr)
        yield client


def _save_and_draw(
    result: Any, output: Path | None, picture: Path, variables: list[str] | None, by: str | None, title: str
) -> None:
    from runners.results.quantiles import outputs

    if output is None:
        print_csv(flat(result), sys.stdout)
    else:
        write_results(result, output)
    sd.plot(result, picture, variables=(outputs(result) or variables) if variables else None, by=by, title=title)
