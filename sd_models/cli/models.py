"""The commands that list, check and rewrite a model."""

from __future__ import annotations

import textwrap
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

import sd_models as sd
from builder.errors import ModelError, counted
from builder.files import refuse_overwriting
from runners.results.writing import write_results
from runners.settings import RunSettings
from sd_models.cli import options, parsing
from sd_models.cli.options import repeatable
from sd_models.files import save


def stochastic_command(
    *,
    model: options.ModelFile,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The .stmx or .xmile file to write.")],
    flows: Annotated[list[str] | None, repeatable("NAME", "Change only this flow.", "--flow")] = None,
    continuous: Annotated[
        bool, typer.Option("--continuous", help="Move no whole individuals; only add noise.")
    ] = False,
    environment: Annotated[
        list[str] | None, repeatable("FLOW=INTENSITY", "Multiply this flow by white noise.", "--environment")
    ] = None,
    net: Annotated[list[str] | None, repeatable("NAME", "Draw only the net change of this flow.", "--net")] = None,
    discrete: Annotated[
        bool | None, typer.Option("--discrete/--no-discrete", help="Whether the model moves once a DT, which is kept.")
    ] = None,
    dt: options.Dt = None,
    reader: options.ReadingOptions,
) -> None:
    """Write a model whose flows move whole individuals at random, or have good and bad times.

    \b
    Examples:
      sd-models stochastic foxes.stmx -o chance.stmx
      sd-models sweep chance.stmx --replicates 1000 -v fox --plot chance.png
    """
    refuse_overwriting(output, [model])
    opened = RunSettings(dt=dt).applied_to(reader.load(model))
    if continuous and flows:
        raise ModelError("--continuous moves no whole individuals, so leave out --flow")
    chosen = [] if continuous else flows or None
    noise = parsing.assignments(environment, "--environment", "FLOW=INTENSITY")
    save(sd.stochastic(opened, chosen, environment=noise, net=net or (), discrete=discrete), output)


def list_command(
    *,
    model: options.ModelFile,
    constants: Annotated[bool, typer.Option("--constants", help="List only the plain numbers.")] = False,
    module: Annotated[str | None, typer.Option(metavar="NAME", help="List only this module.")] = None,
    sector: Annotated[str | None, typer.Option(metavar="NAME", help="List only this sector.")] = None,
    search: Annotated[
        str | None, typer.Option(metavar="TEXT", help="List only what has this in its name, equation, units or notes.")
    ] = None,
    output: options.Output = None,
    reader: options.ReadingOptions,
) -> None:
    """List a model's variables: equations, units, ranges, documentation, and what each uses and is used by.

    \b
    Examples:
      sd-models list foxes.stmx --constants
      sd-models list world.stmx --search fertility -o fertility.xlsx
    """
    options.OutputFiles(output).check(model)
    opened = reader.load(model)
    table = opened.table(constants=constants, module=module, sector=sector, search=search)
    table["range"] = [f"{ends[0]:g} to {ends[1]:g}" if ends else "" for ends in table["range"]]
    for heading in ("dimensions", "uses", "used by"):
        table[heading] = [", ".join(names) for names in table[heading]]
    if output is not None:
        write_results(table, output)
        return
    print(opened)
    title = ""
    for name, row in zip(table.index, table.to_dict("records")):
        kind, own_sector = row.pop("kind"), row.pop("sector", "")
        if own_sector != title:
            title = own_sector
            print(f"\n== {title or 'Outside the sectors'} ==")
        print(f"\n{name} ({kind})")
        for heading, text in row.items():
            if text:
                label = "initial" if (heading, kind) == ("equation", "stock") else heading
                one_line = " ".join(text.split())
                print(textwrap.fill(one_line, 110, initial_indent=f"  {label:<11}", subsequent_indent=" " * 13))
    if table.empty:
        print("\nNo variable matches.")


def check_command(
    *,
    model: options.ModelFile,
    strict: Annotated[bool, typer.Option("--strict", help="Also fail on units, and on what moves with DT.")] = False,
    extremes: Annotated[
        bool, typer.Option("--extremes", help="Set each constant and initial stock to 0 and to a large value.")
    ] = False,
    dt_test: Annotated[bool, typer.Option("--dt-test", help="Say how far DT puts the results off.")] = False,
    tolerance: Annotated[
        float, typer.Option(metavar="SHARE", help="The share of its largest value by which a variable may move.")
    ] = 0.01,
    show_units: Annotated[bool, typer.Option("--show-units", help="List the units that are inferred.")] = False,
    in_full: Annotated[bool, typer.Option("--all", help="List each member of a group, and what holds.")] = False,
    junit: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the results as JUnit XML, for CI.")] = None,
    settings: options.Settings = None,
    specs: options.SeededIntegration,
    reader: options.ReadingOptions,
) -> None:
    """List a model's faults, and test its expectations, units, extreme conditions and DT.

    \b
    Examples:
      sd-models check foxes.stmx
      sd-models check foxes.stmx --dt-test --strict
      sd-models check foxes.stmx --extremes --junit results.xml
    """
    refuse_overwriting(junit, [model])
    opened = RunSettings(**asdict(specs)).applied_to(reader.load(model))
    overrides = parsing.overrides(settings, opened)
    result = sd.check(opened, overrides, strict=strict, extremes=extremes, dt_test=dt_test, tolerance=tolerance)
    print(result.account(in_full=in_full, with_faults=not result.faults))
    if show_units and result.inferred_units:
        print("Inferred units:", *(f"  '{name}': {units}" for name, units in result.inferred_units.items()), sep="\n")
    if junit is not None:
        result.to_junit(junit)
    if not result.ok:
        raise ModelError(result.faults or f"the check fails, for {counted(len(result.failures), 'cause')}")


def cross_check_command(
    *,
    model: options.ModelFile,
    against: Annotated[
        list[Path] | None, repeatable("FILE", "A table, Stella's .isdb, or Vensim's .dat or .vdf.")
    ] = None,
    engine: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Repeatable. By default native, python and pysd; with --against, native."),
    ] = None,
    tolerance: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="Of each variable's largest value. By default 1e-9; files, 1e-6 or 1e-5."),
    ] = None,
    settings: options.Settings = None,
    variables: options.Variables = None,
    output: options.Output = None,
    specs: options.SeededIntegration,
    flows: options.Flows = None,
    reader: options.ReadingOptions,
) -> None:
    """Compare the engines with each other, or with a run by Stella or Vensim. Exit status 1 unless they agree.

    \b
    Examples:
      sd-models cross-check foxes.stmx --set omega=0.5 -o differences.csv
      sd-models cross-check foxes.stmx --against foxes.isdb
      sd-models cross-check foxes.stmx --against exported.csv --tolerance 1e-3
    """
    options.OutputFiles(output).check(model, *(against or ()))
    opened = reader.load(model)
    result = sd.cross_check(
        opened,
        parsing.overrides(settings, opened),
        references=against,
        engines=engine or (["native"] if against else ["native", "python", "pysd"]),
        tolerance=tolerance,
        variables=variables or None,
        flows=flows,
        **asdict(specs),
    )
    print(result)
    if output is not None:
        write_results(result.differences, output)
    if not result.ok:
        raise ModelError(result.verdict)


def convert_command(
    *,
    source: Annotated[Path, typer.Argument(metavar="IN", help="A .stmx, .itmx, .xmile or .mdl file.")],
    target: Annotated[Path, typer.Argument(metavar="OUT", help="The .stmx, .xmile, .mdl, .py or .tex file to write.")],
    via: Annotated[str | None, typer.Option(metavar="pysd", help="Have PySD's parser read the equations too.")] = None,
    plain: Annotated[bool, typer.Option("--plain", help="Write scalar XMILE for PySD, Simlin and R.")] = False,
    method: Annotated[str | None, typer.Option(help="The integration method to write in place of its own.")] = None,
    reader: options.ReadingOptions,
) -> None:
    """Write a model, with its modules, as one XMILE file, as a Vensim model, as Python or as LaTeX.

    \b
    Examples:
      sd-models convert teacup.mdl teacup.stmx
      sd-models convert hares.stmx hares.mdl
      sd-models convert hares.stmx hares.py
      sd-models convert stella10.stmx current.stmx
      sd-models convert hares.stmx hares.xmile --plain --method euler
    """
    model = reader.load(source, via)
    if method is not None:
        model.method = method
    save(model, target, plain=plain)
