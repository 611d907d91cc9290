"""An XMILE file, with the module files that it names, to a model."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from lxml import etree

from builder import limits
from builder.equations.builtin_traits import ALL as BUILTINS
from builder.equations.equation import Equation
from builder.equations.tree import Name, Unfinished
from builder.errors import Fault, ModelError, Remark, located, warn
from builder.files import PathLike, as_path, read_bytes
from builder.linked_files import LinkFinder
from builder.model.data import Connection, Macro, ModelData, Module, Parameter, Source
from builder.model.dimensions import Dimension
from builder.model.scopes import Scope
from builder.model.targets import Targets
from builder.model.time_units import is_same_unit
from builder.model.variables import Place, Stock, Variable
from builder.names import key, split_qualified, unquote
from builder.public_model import Model
from builder.xmile import read_settings
from builder.xmile.charts import automatic_pad
from builder.xmile.dialects import drop_qualifiers, follows_stella, vendor_namespace, was_saved_here
from builder.xmile.document import (
    Element,
    child,
    children,
    flag,
    full,
    get,
    name_key,
    normalise,
    parse_document,
    tag,
    text_of,
    variables_of,
)
from builder.xmile.expectations import read_expectations
from builder.xmile.links.data import active_links, import_data, import_links
from builder.xmile.read.diagram import read_presentation
from builder.xmile.read.unread import check_unread
from builder.xmile.read_variable import VARIABLE_TAGS, Context, read_name, read_variable
from builder.xmile.rewritten import REWRITTEN, Rewritten, restore
from builder.xmile.sliders import read_sliders
from builder.xmile.upgrade.document import upgrade


@dataclass(frozen=True, eq=False)
class _File:
    path: Path
    document: bytes
    root: Element
    context: Context
    # The files that include this one, from the outermost. Their models and macros outrank its own.
    includers: tuple[_File, ...] = ()


def read_xmile(
    path: PathLike,
    *,
    sliders: bool = True,
    outside_links: bool = False,
    on_demand_links: bool = False,
    may_be_empty: bool = False,
) -> Model:
    location = as_path(path)
    raw = read_bytes(location)
    reader = _FileReader(Model(location.stem), LinkFinder(location.parent.resolve(), outside_links))
    file, model = reader.open(location, raw, Context(None, reader.model.dimensions)), reader.model
    element = main_model(file.root)
    if element is None:
        raise ModelError("the file holds no <model>", file=location)
    model.name = text_of(child(child(file.root, "header"), "name")) or location.stem
    model.path = location
    model.invalid_index_is_nan = read_settings.invalid_index_is_nan(*(own.root for own in reader.files.values()))
    specs = specs_of(element)
    read_settings.read_specs(specs, model, str(location))
    reader.fill(model, element, file, ())
    reader.refuse_partial_run(child(specs, "run"), file)
    if reader.faults:
        raise ModelError(reader.faults)
    if reader.vendor_macros:
        drop_qualifiers(model, reader.vendor_macros)
    root = Scope.of(model)
    if not may_be_empty and next(root.all_variables(), None) is None:
        raise ModelError("the model has no variables", file=location)
    targets = Targets(root)
    reader.check_unused(file)
    reader.run_faults += _check_connections(targets, by_stella=follows_stella(file.root))
    imports = import_data(file.root, targets, reader.finder, str(location), on_demand=on_demand_links)
    reader.run_faults += read_sliders(file.root, targets, interactive=sliders, imported_afresh=imports.is_afresh)
    faults = (*reader.run_faults, *imports.faults)
    model.source = Source(file.document, file.root.index(element), faults, tuple(imports.missing), tuple(imports.files))
    if automatic_pad(element, root) is not None:
        model.presentation = read_presentation(model.source, element, has_automatic_charts=True)
    if reader.rewritten:
        restore(model, reader.rewritten)
    return model


def _as_named(model: Model, flows: tuple[str, ...]) -> tuple[str, ...]:
    """A stock's flows, spelled as their own tags spell them."""
    return tuple([getattr(model.find(flow), "name", flow) for flow in flows])


def _check_connections(targets: Targets, *, by_stella: bool) -> list[Fault]:
    """The connections that refuse a run. Those that Stella passes over give a warning."""
    stale: dict[Connection, Fault] = {}
    faults: dict[Connection, Fault] = {}
    for scope in targets.root.all_scopes():
        sources: dict[tuple[Scope, str], tuple[Scope, Variable]] = {}
        for module in scope.model.modules.values():
            for connection in module.connections:
                to, source = connection
                target, feed = scope.find(to), scope.find(source)
                if target and feed:
                    fed = target[0], key(target[1].name)
                    if (rival := sources.setdefault(fed, feed))[1] is not feed[1]:
                        cause = f"it is connected to both '{rival[0].label_of(rival[1])}' and {source}; remove one"
                        faults[connection] = Fault(cause, str(to), *module.place)
                elif feed and (holder := scope.holder_of(to)) and _has_open_input(holder):
                    # Stella keeps connections to deleted variables, which matter only if an input is left unfed.
                    cause = f"the connection from {source} feeds nothing: {scope.unknown(to)}"
                    (stale if by_stella else faults)[connection] = Fault(cause, module.name, *module.place)
        for fed, (_, variable) in sources.items():
            if (used := scope.feeds[fed])[1] is not variable and not faults:
                cause = f"the connection from {variable.label} is ignored, as '{used[0].label_of(used[1])}' feeds it"
                warn(Fault(cause, fed[0].label_of(fed[0].model.variables[fed[1]]), *variable.place))
    for fault in stale.values():
        warn(fault)
    return list(faults.values())


def _has_open_input(scope: Scope) -> bool:
    return any(variable.access == "input" and not scope.feed_of(variable) for variable in scope.model)


def main_model(root: Element) -> Element | None:
    """The model without a name or, in a module's own file, the first one that no module uses."""
    models = children(root, "model")
    used = {key(model_name(module)) for model in models for module in children(variables_of(model), "module")}
    unnamed = [model for model in models if not get(model, "name")]
    return next(iter(unnamed or [model for model in models if name_key(model) not in used] or models), None)


def specs_of(model: Element) -> Element | None:
    own = child(model, "sim_specs")
    return child(model.getparent(), "sim_specs") if own is None else own


def model_name(module: Element) -> str:
    other_tools = [value for name, value in module.attrib.items() if name.endswith("}model_name")]
    return unquote(other_tools[0] if other_tools else get(module, "name"))


def read_connections(module: Element, inner: ModelData, holder: str) -> tuple[Connection, ...]:
    """With the names of the model that holds the module, `holder` ("" for the root), made bare."""
    name = read_name(module, None)

    def end(text: str, *, is_target: bool) -> Name:
        parts = split_qualified(text.strip()) or ("",)
        if len(parts) == 1 and is_target and inner.find(parts[0]) is not None:
            return Name((name, *parts))
        return Name(parts[1:] if len(parts) == 2 and key(parts[0]) == key(holder) != key(name) else parts)

    pairs = [
        Connection(end(get(connect, "to"), is_target=True), end(get(connect, "from"), is_target=False))
        for connect in children(module, "connect")
        if get(connect, "from").strip()
    ]
    return tuple(dict.fromkeys(pairs))


class _FileReader:
    def __init__(self, model: Model, finder: LinkFinder) -> None:
        self.model, self.finder = model, finder
        self.files: dict[Path, _File] = {}
        self.definitions: dict[object, tuple[Dimension | Macro, _File]] = {}
        self.faults: list[Fault] = []
        self.run_faults: list[Fault] = []
        self.filled: set[Element] = set()
        self.rewritten: dict[int, Rewritten] = {}
        self.vendor_macros: set[tuple[str, ...]] = set()
        self.module_count = 0

    def open(self, path: Path, raw: bytes, context: Context, includers: tuple[_File, ...] = ()) -> _File:
        """Parse a file, with those that it includes."""
        if len(includers) > limits.MODULE_DEPTH:
            raise ModelError(f"includes may nest {limits.MODULE_DEPTH} deep", file=path)
        root = parse_document(normalise(raw, str(path)), str(path))
        upgrade(root, str(path), self.finder, was_saved_here=was_saved_here(raw))
        self.run_faults += check_unread(root, str(path))
        # Even a link that is not followed names a file of the user's.
        for link in (*import_links(root), *root.iter(full("module"), full("model"))):
            if resource := get(link, "url") or get(link, "resource"):
                self.finder.note(resource, beside=path.parent.resolve())
        included = list(self._included(root, path))
        context = self._with_defaults(context, included, {path.resolve()})
        document = etree.tostring(root.getroottree(), encoding="utf-8")
        file = _File(path, document, root, replace(context, file=str(path)).within(root), includers)
        self.files[path.resolve()] = file
        self._take_definitions(file)
        for found in included:
            if found.resolve() not in self.files:
                self.open(found, read_bytes(found), file.context, (*includers, file))
        return file

    def _with_defaults(self, context: Context, included: Iterable[Path], seen: set[Path]) -> Context:
        """A file with no model or macro of its own sets the defaults of the one that includes it (XMILE 2.11.3)."""
        for path in included:
            if path.resolve() not in seen:
                seen.add(path.resolve())
                root = parse_document(normalise(read_bytes(path), str(path)), str(path))
                if not children(root, "model", "macro"):
                    context = self._with_defaults(context, self._included(root, path), seen).within(root)
        return context

    def _included(self, root: Element, path: Path) -> Iterator[Path]:
        for include in children(child(child(root, "header"), "includes"), "include"):
            with located(file=path, line=include.sourceline):
                yield from self.finder.find_all(get(include, "resource"), path.parent.resolve())

    def _take_definitions(self, file: _File) -> None:
        """Take in those of the file's dimensions, units and macros that no earlier file defined."""
        path, main = str(file.path), next(iter(self.files.values()))
        found: list[tuple[object, Dimension | Macro]] = [*read_settings.read_dimensions(file.root, path).items()]
        for element in children(file.root, "macro"):
            macro = self._macro(element, file)
            found.append(((key(macro.name), len(macro.parameters)), macro))
            if namespace := vendor_namespace(element):
                self.vendor_macros.add((namespace, key(macro.name)))
            # The file that includes it has already given its pulses their intervals.
            if (namespace and key(macro.name) in BUILTINS) or (file.includers and key(macro.name) == "pulse"):
                self.faults.append(Fault("a builtin has this name; rename the macro", macro.name, *macro.place))
        for name, definition in found:
            first, home = self.definitions.setdefault(name, (definition, file))
            if first is definition and isinstance(definition, Macro):
                self.model.macros.append(definition)
            elif first is definition and isinstance(definition, Dimension):
                self.model.dimensions[key(definition.name)] = definition
            elif first != definition and home is file:
                self.faults.append(Fault("it is defined twice; remove one", definition.name, path))
            elif first != definition and home not in (main, *file.includers):
                # The main file's own definition outranks those of its modules; nothing settles theirs.
                # Saving would keep only the first, so the model must not load.
                cause = f"it is defined otherwise in {home.path.name}; define it in the main file"
                self.faults.append(Fault(cause, definition.name, path))
        units = {key(unit.name) for unit in self.model.unit_definitions}
        self.model.unit_definitions += [
            unit for unit in read_settings.read_units(file.root) if key(unit.name) not in units
        ]

    def open_linked(self, link: str, file: _File, element: Element) -> _File:
        with located(file=file.path, line=element.sourceline):
            path = self.finder.find(link, beside=file.path.parent.resolve())
        return self.files.get(path.resolve()) or self.open(path, read_bytes(path), file.context)

    def refuse_partial_run(self, run: Element | None, main: _File) -> None:
        """The file may ask to run only the modules or groups that it marks. What the others then hold is unknown."""
        if run is None or (by := get(run, "by", "all")) == "all":
            return
        models = [model for model in self.filled if tag(model) == "model"]
        has_variables = (model for model in models if children(variables_of(model), *VARIABLE_TAGS))
        if by != "module" or not all(flag(model, "run") for model in has_variables):
            cause = "running only some modules or sectors is not supported"
            remedy = "set Stella to run the whole model, or remove <run> from <sim_specs>"
            self.run_faults.append(Fault(f"{cause}; {remedy}", file=str(main.path), line=run.sourceline))

    def check_unused(self, main: _File) -> None:
        """Name the models that no module uses, and what a module's file holds for running on its own."""
        for model in children(main.root, "model"):
            if model not in self.filled and children(variables_of(model), *VARIABLE_TAGS):
                cause = f"no module uses the model '{get(model, 'name')}', so it is not run"
                warn(Fault(Remark(cause), file=str(main.path), line=model.sourceline))
        for file in (file for file in self.files.values() if file is not main):
            for link in active_links(file.root):
                cause = f"only the main file's links are read; move the link to '{get(link, 'resource')}' there"
                fault = Fault(cause, file=str(file.path), line=link.sourceline)
                # A module's file from Stella is also a model of its own, and the link may serve only those runs.
                if not follows_stella(file.root):
                    raise ModelError([fault])
                warn(fault)
            if (control := child(child(file.root, "isee:controls"), "isee:control")) is not None:
                cause = "the slider positions saved in a module's own file are not used"
                warn(Fault(cause, file=str(file.path), line=control.sourceline))

    def fill(self, model: Model, element: Element, file: _File, above: tuple[Element, ...]) -> Model:
        context = file.context.within(element)
        self.filled.add(element)
        if get(element, "encryption-scheme"):
            raise ModelError(
                "the model is encrypted; save it without a password", file=file.path, line=element.sourceline
            )
        source = Source(file.document, file.root.index(element))
        model.replace_fields(source=source, presentation=read_presentation(source, element))
        model.dimensions, model.mod_truncates = self.model.dimensions, read_settings.mod_truncates(element)
        model.replace_fields(expectations=read_expectations(element, str(file.path)))
        if record := get(element, REWRITTEN):
            with located(file=file.path, line=element.sourceline):
                self.rewritten[id(model)] = Rewritten.read(record)
        modules = []
        for part in variables_of(element):
            try:
                if (kind := tag(part)) in VARIABLE_TAGS:
                    model.add(read_variable(part, context))
                elif kind == "module":
                    modules.append(part)
            except ModelError as error:
                self.faults += error.faults
        for stock in model:
            if isinstance(stock, Stock):
                stock.replace_fields(inflows=_as_named(model, stock.inflows), outflows=_as_named(model, stock.outflows))
        for part in modules:
            module = self._module(part, file, (*above, element), model.name if above and get(element, "name") else "")
            if key(module.name) in model.modules:
                self.faults.append(Fault("duplicate name of a module", module.name, *module.place))
            model.modules[key(module.name)] = module
        return model

    def _module(self, element: Element, file: _File, above: tuple[Element, ...], holder: str) -> Module:
        name, place = read_name(element, str(file.path)), Place(str(file.path), element.sourceline)

        home, definition = self._definition(element, file)
        self.module_count += 1
        if definition is None:
            cause = f'the module has no model: there is no <model name="{model_name(element)}">'
            self.run_faults.append(Fault(cause, name, *place))
            return Module(name, Model(name), (), place)
        if any(definition is outer for outer in above):
            raise ModelError([Fault("the module contains itself", name, *place)])
        if len(above) > limits.MODULE_DEPTH or self.module_count > limits.MODULE_COUNT:
            cause = f"modules may nest {limits.MODULE_DEPTH} deep and number {limits.MODULE_COUNT:,}; use arrays"
            raise ModelError([Fault(cause, name, *place)])
        if child(definition, "sim_specs") is not None:
            own = Model()
            read_settings.read_specs(specs_of(definition), own, str(home.path))
            if (own.start, own.stop, own.dt) != (self.model.start, self.model.stop, self.model.dt):
                cause = "a module with run specs of its own is not supported; remove its <sim_specs>"
                self.run_faults.append(Fault(cause, name, *place))
            elif own.method != self.model.method and get(child(definition, "sim_specs"), "method"):
                cause = f"the module asks for the method {own.method}, and the model for {self.model.method}"
                self.run_faults.append(Fault(f"{cause}; give both the same in their <sim_specs>", name, *place))
        if home is not file or child(definition, "sim_specs") is not None:
            self._check_time_units(definition, Fault("", name, *place))
        inner = self.fill(Model(name), definition, home, above)
        return Module(name, inner, read_connections(element, inner, holder), place)

    def _check_time_units(self, definition: Element, module: Fault) -> None:
        """A module's equations are never converted. Stella runs a module's file in the model's unit of time."""
        own, outer = get(specs_of(definition), "time_units").strip(), self.model.time_units.strip()
        if not own or not outer or is_same_unit(own, outer):
            return
        cause = f"the module's time is in {own}, and the model's in {outer}"
        fault = replace(module, cause=f"{cause}; rewrite its equations and its time_units in {outer}")
        if child(definition, "sim_specs") is not None:
            self.run_faults.append(fault)
        elif follows_stella(next(iter(self.files.values())).root):
            warn(replace(module, cause=f"{cause}; as in Stella, its equations are taken to be in {outer}"))
        else:
            # Saving would leave the unit behind in the module's file, so the model must not load.
            self.faults.append(fault)

    def _definition(self, module: Element, file: _File) -> tuple[_File, Element | None]:
        def named(home: _File) -> Element | None:
            return next((own for own in children(home.root, "model") if name_key(own) == key(model_name(module))), None)

        for home in (*file.includers, file, *self.files.values()):
            definition = named(home)
            link = get(module, "url") or get(module, "resource") or get(definition, "resource")
            if link and (definition is None or len(variables_of(definition)) == 0):
                home = self.open_linked(link, file, module)
                return home, main_model(home.root) if named(home) is None else named(home)
            if definition is not None:
                for other in self.files.values():
                    are_included = home.includers and other.includers
                    if are_included and home not in (other, *other.includers) and named(other) is not None:
                        cause = f"both {home.path.name} and {other.path.name} define this model; include only one"
                        self.faults.append(Fault(cause, model_name(module), str(file.path), module.sourceline))
                return home, definition
        return file, None

    def _macro(self, element: Element, file: _File) -> Macro:
        name = read_name(element, str(file.path))
        parameters = tuple(
            Parameter(unquote(text_of(own)), Equation(get(own, "default")) if get(own, "default") else None)
            for own in children(element, "parm")
        )
        if get(element, "filter"):
            cause = "a macro that filters a variable's option is not supported"
            self.run_faults.append(Fault(cause, name, str(file.path), element.sourceline))
        own_specs = child(element, "sim_specs") is not None
        unsupported = ("a macro with run specs of its own is not supported",) if own_specs else ()
        body = self.fill(Model(name), element, file, (element,))
        result = Equation(text_of(child(element, "eqn")))
        if isinstance(result.tree, Unfinished) and (output := body.find(result.text)) is not None:
            # Stella writes the name of the output variable with its spaces.
            result = Equation(output.as_expression())
        return Macro(name, parameters, result, body, unsupported, Place(str(file.path), element.sourceline))
