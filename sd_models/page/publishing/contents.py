"""All that a published page holds of a model: the live server's answers, worked out beforehand, and the program."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from builder.collector import paused_collector
from builder.errors import ModelError, warn
from builder.model.definitions import model_definitions
from builder.model.dimensions import all_positions, element_count
from builder.model.scopes import Scope
from builder.model.targets import Names, Target, as_names
from builder.names import key
from builder.paths import comments_without_folders, without_folders
from builder.public_model import Model
from runners.steering import Setting
from sd_models.page.descriptions import (
    describe_curve,
    describe_diagram,
    describe_for_sweep,
    describe_model,
    describe_variable,
    opening_view,
)
from sd_models.page.page_model import MOST_STEPS, PageModel
from sd_models.page.publishing.notes import take_notes, warnings_for_readers
from sd_models.page.publishing.program import PageProgram, page_program

Data = dict[str, Any]

_NUMBERS_TRIED = 2_000_000


class Choices(NamedTuple):
    """What the author chose. See `publish`."""

    controls: Names | None = None
    charts: Names | None = None
    equations: bool = True
    title: str = ""
    introduction: str = ""


class Contents(NamedTuple):
    answers: Data
    diagrams: list[Data]
    program: PageProgram


@paused_collector()
def page_contents(model: Model, choices: Choices) -> Contents:
    if not isinstance(choices.equations, bool):
        raise ModelError(f"equations must be True or False, not {choices.equations!r:.40}")
    for name, text in (("title", choices.title), ("introduction", choices.introduction)):
        if not isinstance(text, str):
            raise ModelError(f"{name} must be text, not {text!r:.40}")
    page = PageModel(model)
    _check_fit(page)
    charts = _chart_names(page, choices.charts)
    described = describe_model(page, charts)
    described |= _controls(page, described, choices.controls)
    inputs, curves = ([control["name"] for control in described[kind]] for kind in ("sliders", "curves"))
    of_run = [*map(str, page.steering.warnings), *_try_run(page)]
    if notes := take_notes(described):
        warn("\n  ".join(["the page differs from the model's own graphs and interface, and does not say so:", *notes]))
    described |= {
        "version": "published",
        "name": choices.title.strip() or (without_folders(model.name) if has_name(model) else "Interactive model"),
        "introduction": choices.introduction.strip(),
        "docs": [(name, without_folders(doc)) for name, doc in described["docs"]],
        "file": model.path.name if model.path else "",
        "fixedSpecs": True,
        "warnings": warnings_for_readers(model, of_run, equations=choices.equations),
    }
    with ThreadPoolExecutor(1) as pool:
        # LLVM leaves Python free to draw the diagrams meanwhile.
        program = pool.submit(page_program, page.steering, inputs, curves)
        variables = _describe_variables(page, set(curves))
        diagrams = [_describe_views(page, scope) for scope in page.root.all_scopes()]
    answers = {"model": described, "variables": variables, "sweep": describe_for_sweep(page, inputs)}
    _cut_paths(answers)
    if not choices.equations:
        _leave_out_equations(answers)
    return Contents(answers, diagrams, program.result())


def has_name(model: Model) -> bool:
    return key(model.name) not in ("", "model", "untitled")


def _check_fit(page: PageModel) -> None:
    """The live page compiles a very wide model anew for each choice of charts, which a published one cannot."""
    if page.clock.steps > MOST_STEPS:
        raise ModelError(f"a run of {page.clock.steps:,} steps is too long for a published page; raise DT")
    if not page.has_all_columns:
        raise ModelError("the model has too many array elements for a published page; use sd-models explore")


def _chart_names(page: PageModel, charts: Names | None) -> list[str]:
    targets = [] if charts is None else [page.targets.require(name) for name in as_names(charts)]
    for target in targets:
        if target.variable.standalone:
            raise ModelError("it is a graphical function with no value of its own to chart", variable=target.label)
    return list(dict.fromkeys(target.label for target in targets))


def _try_run(page: PageModel) -> list[str]:
    """The faults of the first run. Every variable is watched, as a condition can turn NaN into a plausible number."""
    steering, last = page.steering, page.clock.steps
    rows = min(last + 1, _NUMBERS_TRIED // max(1, len(steering.columns)))
    faults = steering.steer(Setting(), steps=np.linspace(0, last, rows).round().astype(np.int64)).warnings
    for text in faults:
        warn(text)
    return [f"With the controls as published, {text}" for text in faults]


def _controls(page: PageModel, described: Data, chosen: Names | None) -> Data:
    """The sliders and curves that stay, in the author's order, and the constants that are listed as fixed."""
    structural = page.steering.structural
    names = [*page.sliders, *page.curves] if chosen is None else _chosen_names(page, chosen)
    order = {name: place for place, name in enumerate(dict.fromkeys(names))}
    on_interface = {control.target._replace(subscripts=None).label for control in page.interface.controls()}
    sliders, fixed = [], []
    for slider in described["sliders"]:
        name, variable = slider["name"], slider["variable"]
        if name in order and variable not in structural:
            sliders.append(slider)
        elif name in order and chosen is not None:
            cause = "it sets the run specs or the order of a delay, which a page cannot change"
            raise ModelError(f"{cause}; take it out of the controls", variable=name)
        elif name in order or variable in on_interface:
            fixed.append({"name": name, "value": slider["value"]})
    curves = [curve for curve in described["curves"] if curve["name"] in order]
    sliders, curves = (sorted(controls, key=lambda control: order[control["name"]]) for controls in (sliders, curves))
    return {"sliders": sliders, "curves": curves, "fixed": fixed}


def _chosen_names(page: PageModel, chosen: Names) -> list[str]:
    """An array stands for all the controls of its elements."""
    if hasattr(chosen, "items"):
        raise ModelError("controls must be a list of names; a slider's ends are its variable's `range`")
    controls = {name: page.targets.require(name) for name in [*page.sliders, *page.curves]}
    names = []
    for target in map(page.targets.require, as_names(chosen)):
        whole, positions = target._replace(subscripts=None).label, set(target.positions)
        siblings = {name: other for name, other in controls.items() if other._replace(subscripts=None).label == whole}
        if not (found := [name for name, other in siblings.items() if positions.issuperset(other.positions)]):
            cause = "a control must be a constant, an initial value, a graphical function or an input of the interface"
            if whole in siblings:
                cause = f"its elements share one control; name '{whole}'"
            raise ModelError(cause, variable=target.label)
        names += found
    return names


def _describe_variables(page: PageModel, editable: set[str]) -> list[Data]:
    """To keep the file small, a variable's `columns` are a range of the program's."""
    numbers = {name: number for number, name in enumerate(page.steering.columns)}
    variables = []
    for scope, variable in page.root.all_variables():
        target = Target(scope, variable)
        described = describe_variable(page, target.label)
        columns, elements = described["columns"], model_definitions(variable, target.dimensions).elements
        drawn_apart = columns if any(definition.curve for definition in elements.values()) else []
        described["elementCurves"] = [
            (column, None if target.feed else describe_curve(target, positions, column))
            for column, positions in zip(drawn_apart, all_positions(target.dimensions))
            if column not in editable
        ]
        first, count = (numbers[columns[0]], element_count(target.dimensions)) if columns else (0, 0)
        described["columns"] = first, first + count
        described["view"] = page.views(scope).title_of(key(variable.name))
        variables.append(described)
    return variables


def _describe_views(page: PageModel, scope: Scope) -> Data:
    module = scope.prefix[:-1]
    views = [describe_diagram(page, module, title, None) for title in page.views(scope).titles]
    opening = opening_view(page.views(scope))
    return {"module": module, "opening": opening, "views": [(view["page"], view["svg"]) for view in views]}


def _curves(answers: Data) -> list[Data]:
    curves = list(answers["model"]["curves"])
    for variable in answers["variables"]:
        curves += [variable["curve"], *(curve for _, curve in variable["elementCurves"])]
    return list(filter(None, curves))


def _cut_paths(answers: Data) -> None:
    """Diagrams and interface pages come with their paths cut already."""
    for variable in answers["variables"]:
        variable["doc"] = without_folders(variable["doc"])
        variable["equation"] = comments_without_folders(variable["equation"])
    for curve in _curves(answers):
        curve["input"] = comments_without_folders(curve["input"])


def _leave_out_equations(answers: Data) -> None:
    """A curve's input is an equation too."""
    for variable in answers["variables"]:
        variable["equation"] = None
    for curve in _curves(answers):
        curve["input"] = ""
    answers["sweep"]["inputs"] = [(name, own) for name, own in answers["sweep"]["inputs"] if not isinstance(own, str)]
