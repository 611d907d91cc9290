"""`sd.report`: a model, its results and their cross-check on one page."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import Unpack

from builder.collector import paused_collector
from builder.errors import ModelError, collected_warnings, counted, warn
from builder.files import PathLike, as_path, guarding_inputs, refuse_overwriting
from builder.model.targets import Names, Targets, as_names
from builder.names import readable
from builder.paths import comments_without_folders
from builder.public_model import Model
from runners.checks.trial import trial_run
from runners.cross_check.references import References
from runners.overrides import OverridesLike
from runners.results.lines import describe
from runners.scenarios.reading import Scenarios
from runners.settings import ReportingKeywords, RunSettings
from runners.simulation import Simulation
from sd_models.reports.checking import Checks
from sd_models.reports.page import Page
from sd_models.reports.provenance import add_provenance
from sd_models.reports.results import Request, Results
from sd_models.reports.wording import describe_clock, for_readers


def report(
    model: Model,
    path: PathLike,
    *,
    overrides: OverridesLike | None = None,
    scenarios: Scenarios | None = None,
    variables: Names | None = None,
    references: References | None = None,
    **settings: Unpack[ReportingKeywords],
) -> None:
    """Write one self-contained page: charts, diagram, equations, the cross-check, and how to repeat it all.

    If the cross-check fails, the page says so and there is a warning.

    Args:
        model: The model to report on.
        path: The .html file to write.
        overrides: As for `run`.
        scenarios: As for `sweep`. By default, the model is run once.
        variables: The variables to chart. By default, the model's own graphs and tables, and its stocks.
        references: As for `cross_check`.
        **settings: `start`, `stop`, `dt`, `method`, `seed` and `flows`, as for `run`.

    Examples:
        >>> sd.report(sd.load("examples/foxes.stmx"), "foxes.html", overrides={"omega": 0.5})
    """
    targets = Targets.of(model)
    labels = None if variables is None else [targets.require(name).label for name in as_names(variables)]
    request = Request(
        model=model,
        overrides=overrides,
        scenarios=scenarios,
        variables=labels,
        references=references,
        settings=RunSettings.of(settings, ReportingKeywords),
    )
    write_report(request, path)


@paused_collector()
def write_report(request: Request, path: PathLike) -> None:
    refuse_overwriting(path, request.model.input_files)
    if as_path(path).suffix.lower() not in (".html", ".htm"):
        raise ModelError("a report is a web page: end its name with .html", file=path)
    model = request.model
    with collected_warnings() as raised, guarding_inputs(request.files) as files:
        simulation = Simulation(model, request.overrides, request.settings, times="final")
        results, checks = Results(request, simulation.clock), Checks(request, simulation)
        # Engines that all give NaN agree, and the charts may not show the variable at fault.
        faults, _ = trial_run(request.settings.applied_to(model), request.overrides, simulation)
        if faults:
            warn(f"the check failed: {faults[0]}")
        if checks.failure:
            warn(f"the cross-check failed: {checks.failure}; the report has the details")
    page = Page(model.name)
    run = "the run" if request.scenarios is None else "the run without the changes of any scenario"
    verdict = f"failed: {run} gives NaN or infinity" if faults else f"{run} has no faults"
    page.facts([*_overview(request, simulation), ("Check", verdict), ("Cross-check", checks.verdict())])
    page.warnings(for_readers([*model.reading_warnings, *raised], model, *request.files))
    page.heading("Results")
    results.add_to(page)
    page.heading("The model")
    if request.overrides:
        page.paragraph("These are the model's own equations. In the runs, the changes listed at the top replace them.")
    page.model(model)
    page.heading("Cross-check")
    checks.add_to(page)
    page.heading("To repeat this")
    add_provenance(page, request, files)
    page.save(path)


def _overview(request: Request, simulation: Simulation) -> Iterator[tuple[str, str]]:
    model, clock, targets = request.model, simulation.clock, Targets.of(request.model)
    counts = Counter(variable.kind for _, variable in targets.root.all_variables())
    counts["module"] = len(list(targets.root.all_scopes())) - 1
    kinds = [kind for kind in ("stock", "flow", "converter", "module") if counts[kind]]
    yield "Model", ", ".join(counted(counts[kind], kind) for kind in kinds) or "empty"
    yield "Run", f"{describe_clock(clock, model.time_units)}, seed {simulation.seed}"
    overrides = request.overrides or {}
    changes = [f"{readable(targets.require(name).label)} = {describe(value)}" for name, value in overrides.items()]
    if changes:
        yield "Changed", "; ".join(map(comments_without_folders, changes))
