"""A Vensim `.mdl` file to a model."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from itertools import filterfalse, starmap
from math import remainder
from pathlib import Path
from urllib.parse import unquote

from builder.equations.recursion import deep_recursion
from builder.equations.tree import walk
from builder.errors import Fault, ModelError, listed, located, warn
from builder.files import guarding_inputs
from builder.linked_files import LinkFinder
from builder.model.data import UnitDefinition
from builder.model.data_rules import Rule, points_of, rule_of
from builder.model.run_specs import METHODS, step_count
from builder.names import key
from builder.public_model import Model
from builder.vensim.data.changes import Change, apply_change, changes_in
from builder.vensim.parse.constants import CONTINUOUS, GET_CONSTANTS, RUN_SPECS
from builder.vensim.parse.entries import Component, RightSideParser, parse_entries
from builder.vensim.parse.grammar import parse_right_side, split_list
from builder.vensim.parse.syntax import FromDataset, QuotedText, VensimName, called, names_in
from builder.vensim.parse.text import CHANGES_FILES, DATASETS, FILE_ALIASES, METHOD, UNIT_SYNONYMS, MdlText
from builder.vensim.sketch.reader import read_presentation
from builder.vensim.source import VensimSource, stamp_of
from builder.vensim.translate.context import RESERVED, FileContext
from builder.vensim.translate.expressions import VensimTranslator
from builder.vensim.translate.reality_checks import recorded_expectations
from builder.vensim.translate.sections import SectionConverter, convert_macros

# Vensim cannot define a unit by others. In the comment of a group, this begins a line in which we have.
UNIT_MARK = "sd-models unit: "
UNIT_RECORD = re.compile(rf"{UNIT_MARK}((?:\\[ \t]*\n|[^|\n])*)")
_METHODS = {"0": "euler", "1": "rk4", "2": "difference", "3": "midpoint", "4": "midpoint", "5": "rk4"}
# These shorten their steps until the error is small.
_AUTO_METHODS = {"1": "RK4 Auto", "3": "RK2 Auto"}
# What has no jump, and does not rest on TIME STEP, so that the adaptive method gives what Vensim's converge to.
_SMOOTH = frozenset({
    "time", "initial time", "final time", "integ", "initial", "active initial", "smooth", "smoothi", "smooth3",
    "smooth3i", "delay1", "delay1i", "delay3", "delay3i", *CONTINUOUS,
})  # fmt: skip


@deep_recursion
def read_vensim(
    path: Path, *, outside_links: bool, data: Sequence[Path] = (), parse: RightSideParser = parse_right_side
) -> Model:
    """`data` are datasets, which outrank those that the model names."""
    try:
        with guarding_inputs() as inputs:
            file = VensimFile(path, outside_links, parse)
            file.convert(data)
    except ModelError as error:
        raise ModelError(error.faults, file=path) from None
    except RecursionError:
        raise ModelError("the equations nest too deep; split them into variables", file=path) from None
    for warning in file.warnings:
        warn(warning)
    as_read = file.model.copy()
    file.model.presentation = as_read.presentation = read_presentation(file.text.sketch, as_read)
    linked = {own: stamp_of(own) for own in inputs if own != path.absolute()}
    changed = tuple(label for _, label, _ in file.changes)
    file.model.vensim_source = VensimSource(
        file.text, as_read, path.parent.resolve(), linked, (*file.found_datasets, *data), changed
    )
    if file.faults:
        warn(f"the model cannot run until this is mended: {ModelError(file.faults)}")
    return file.model


class VensimFile(FileContext):
    """The conversion of a `.mdl` file, with its run specs, its settings and the files that those name."""

    def __init__(self, path: Path, outside_links: bool, parse: RightSideParser) -> None:
        self.text, model = MdlText.read(path), Model(path.stem)
        model.path = path
        parsed = parse_entries(self.text.entries(), parse)
        variables = parsed.main.elements
        units = (variables[name].units for name in ("time step", *RUN_SPECS) if name in variables)
        model.time_units = next(filter(None, units), "")
        taken = {key(name) for part in parsed.sections for name in (part.name, *part.elements, *part.parameters)}
        settings = (line.partition("=") for line in self.text.settings(FILE_ALIASES))
        aliases = {alias.casefold(): file for alias, _, file in settings if file}
        finder = LinkFinder(path.parent.resolve(), outside_links)
        self.changes: list[tuple[Path, str, Change]] = []
        self.found_datasets: list[Path] = []
        # A subscript range may be read from a file whose name is a string variable, so those are changed first.
        unfound = self._read_changes(finder, parsed.texts)
        super().__init__(str(path), model, parsed, taken, finder, aliases)
        for error in unfound:
            self.warn(f"a changes file in its settings is not applied: {error}")

    def convert(self, data: Sequence[Path] = ()) -> None:
        main, model = self.parsed.main, self.model
        saveper = main.elements.get("saveper")
        if not self.is_used("saveper"):
            main.elements.pop("saveper", None)
        if any(name.startswith("random ") for name in self._used - main.elements.keys()):
            model.seed = 1  # as in Vensim, a second run repeats the first
        self._open_datasets(data)
        converter = SectionConverter(self, main, model)
        convert_macros(self)
        converter.convert()
        self._read_run_specs(converter)
        interval = saveper and converter.constants.value(saveper.components[0].right)
        if interval and interval != model.dt and interval > 0:
            model.save_interval = interval
        if not model.variables:
            raise ModelError("the model has no variables")
        model.dimensions.update(self.ranges.dimensions())
        model.replace_fields(expectations=(*model.expectations, *recorded_expectations(self.text.equations)))
        self._read_settings()
        self._read_method(converter)
        self._check_times_of_data(converter)
        for path in data:
            if unused := self.datasets.unused(path):
                self.warn(f"no data variable takes {listed(unused)} from {path.name}")

    def _read_changes(self, finder: LinkFinder, texts: dict[str, str]) -> list[ModelError]:
        """Read the changes files that the settings name, and change `texts` at once. Gives those that are not found."""
        unfound = []
        for name in self._files_named(CHANGES_FILES):
            try:
                path = finder.find(name if Path(name).suffix else f"{name}.cin")
            except ModelError as error:
                unfound.append(error)
                continue
            for label, value in changes_in(path).items():
                if not isinstance(value, QuotedText):
                    self.changes.append((path, label, value))
                elif key(label) in texts:
                    texts[key(label)] = value.value
                else:
                    raise ModelError(f"the model has no string variable '{label}'; remove its line", file=path)
        return unfound

    def _open_datasets(self, given: Sequence[Path]) -> None:
        main, datasets = self.parsed.main, self.datasets
        # Vensim takes a name that has no equation for data.
        names = {node.key for part in main.components() for node in walk(part.right) if isinstance(node, VensimName)}
        undefined = sorted(name for name in names - self._taken - RESERVED if not name.endswith("!"))

        def absent() -> list[str]:
            wanted = (label for element in main.elements.values() for label in self.sources.wanted_by(element))
            return [label for label in wanted if not datasets.find(label)]

        for path in reversed(given):
            datasets.add_beneath(path)
        self._open_listed_datasets(lambda: [*absent(), *filterfalse(datasets.find, undefined)])
        if absent() and not given and len(beside := datasets.beside_the_model(absent())) == 1:
            datasets.add_beneath(beside[0])
            self.found_datasets += beside
            self.warn(f"data that its settings do not supply are taken from {beside[0].name}, which lies beside it")
        for name in filter(datasets.find, undefined):
            main.declare(name, Component(main.line, (), FromDataset(), rule=Rule.INTERPOLATE))
            self._taken.add(name)
        if labels := absent():
            self.warn(
                f"no dataset has values for {listed(labels)} (:NA:); give one with data= (--data), or an override"
            )

    def _open_listed_datasets(self, lacking: Callable[[], list[str]]) -> None:
        """Open those that the settings name, from the last, for as long as any series is lacking."""
        unread: ModelError | None = None
        for name in reversed(self._files_named(DATASETS)):
            if not (wanted := lacking()):
                return
            try:
                self.datasets.add_beneath(self.datasets.locate(name))
            except ModelError as error:
                self.warn(f"a dataset in its settings is not read: {error}")
                unread = error
                if error.faults[0].file:
                    # The file is there, so Vensim would have data where we would have :NA:.
                    self.expects_gaps = False
                continue
            if unread and (supplied := list(filter(self.datasets.find, wanted))):
                cause = f"'{name}' holds {listed(supplied, 3)}, but a later dataset outranks it and is not read"
                raise ModelError(f"{cause} ({unread}); or give the datasets to use with data= (--data)")

    def _files_named(self, code: int) -> list[str]:
        return [name.strip('"') for line in self.text.settings(code) for name in split_list(line) if name]

    def _check_times_of_data(self, converter: SectionConverter) -> None:
        """Warn of points that the run does not see. Vensim does not see them either."""
        start, stop, dt = self.model.start, self.model.stop, self.model.dt
        if not all(isinstance(spec, float) for spec in (start, stop, dt)):
            return
        for name in sorted(converter.data.names & converter.names.keys()):
            variable = self.model[converter.names[name]]
            definitions = [*variable.elements.values(), variable.definition()]
            ruled = [(part.curve, rule) for part in definitions if part.curve and (rule := rule_of(part)) is not None]
            series = [(list(points_of(curve, rule)), rule) for curve, rule in ruled]
            raw = [time for times, rule in series if rule is Rule.RAW for time in times if start <= time <= stop]
            if between := sum(abs(remainder(time - start, dt)) > 1e-6 * dt for time in raw):
                self.warn(f"{between} of its :RAW: points lie between steps, so no step sees them", variable.name)
            outside = [times for times, _ in series if len(times) > 1 and (times[-1] < start or times[0] > stop)]
            if outside and name not in converter.data.read_by_points:
                span = f"{outside[0][0]:g} to {outside[0][-1]:g}"
                self.warn(f"its times, {span}, all lie outside the run, so it is held at one value", variable.name)

    def _read_run_specs(self, converter: SectionConverter) -> None:
        elements = self.parsed.main.elements
        if absent := [name.upper() for name in RUN_SPECS if name not in elements]:
            raise ModelError(f"the model does not define {' or '.join(absent)}")
        for name, setting in zip(RUN_SPECS, ("start", "stop", "dt")):
            node = elements[name].components[0].right
            with located(variable=elements[name].name, line=elements[name].line):
                if setting != "stop" and converter.constants.varies(node):
                    raise ModelError("it changes during the run, which is not supported; give it one value")
                value = converter.constants.value(node) if set(names_in(node)) <= RUN_SPECS.keys() else None
                if called(node) in GET_CONSTANTS and (numbers := self.sources.numbers(elements[name].components[0])):
                    value = numbers[0]
                translator = VensimTranslator(converter, name, (), {})
                setattr(self.model, setting, translator.translate(node) if value is None else value)
        if all(isinstance(spec, float) for spec in (self.model.start, self.model.stop, self.model.dt)):
            step_count(self.model.start, self.model.stop, self.model.dt)

    def _read_method(self, converter: SectionConverter) -> None:
        numbers = lines[-1].split(",") if (lines := self.text.settings(METHOD)) else []
        code = numbers[3].strip() if len(numbers) > 3 else "0"
        method = _METHODS.get(code, f"Vensim's number {code[:20]}")
        if code in _AUTO_METHODS and self._is_smooth(converter):
            method = "adaptive"
        elif code in _AUTO_METHODS:
            method = "rk4"
            cause = f"Vensim's {_AUTO_METHODS[code]} may take shorter steps, but this model needs steps of TIME STEP"
            self.warn(f"{cause}, so RK4 is used; check it with dt_test=True (--dt-test)")
        if method not in METHODS:
            remedy = "give another with method= (--method); 'euler' gives the levels that Difference does"
            self.faults.append(Fault(f"its integration technique, '{method}', is not supported; {remedy}"))
        # A method that we lack is kept, to be refused by a run that does not override it.
        self.model.replace_fields(method=method)

    def _is_smooth(self, converter: SectionConverter) -> bool:
        used = {name.rstrip("$!") for section in self.parsed.sections for name in section.names_used()}
        return not converter.data.names and "time step" not in used and used - self._taken <= _SMOOTH

    def _read_settings(self) -> None:
        for path, label, value in self.changes:
            try:
                apply_change(self.model, label, value)
            except ModelError as error:
                cause = f"its settings name {path.name}, where: {error.faults[0].cause}; correct or remove that file"
                raise ModelError(cause, variable=label) from None
        for line in self.text.settings(UNIT_SYNONYMS):
            if names := [name.strip() for name in line.split(",") if name.strip()]:
                self.model.unit_definitions.append(UnitDefinition(names[0], "", tuple(names[1:])))
        # Vensim may have broken a line with a backslash.
        records = (re.sub(r"\\[ \t]*\n\t*", "", own).partition("=") for own in UNIT_RECORD.findall(self.text.equations))
        equations = {unquote(name).strip(): unquote(equation).strip() for name, _, equation in records}
        units = [unit._replace(equation=equations.pop(unit.name, "")) for unit in self.model.unit_definitions]
        self.model.unit_definitions = [*units, *starmap(UnitDefinition, equations.items())]
