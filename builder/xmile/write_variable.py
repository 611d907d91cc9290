"""A variable to its XMILE element."""

from __future__ import annotations

from lxml import etree

from builder.equations.curves import Curve
from builder.equations.tree import format_number
from builder.model.dimensions import all_positions
from builder.model.variables import Conveyor, Flow, Oven, Queue, Stock, Variable
from builder.names import key, quote
from builder.xmile.document import Element, add, children, full, tag
from builder.xmile.read_variable import CONVEYOR_FLAGS, CONVEYOR_TAGS, OVEN_TAGS, Context, read_variable


def name_attribute(name: str) -> str:
    """As Stella writes it: unquoted, and with a line break as two characters."""
    return quote(name) if name.startswith('"') and name.endswith('"') else name.replace("\n", "\\n")


def new_element(variable: Variable, context: Context) -> Element:
    standalone = variable.standalone
    element = etree.Element(full("gf" if standalone else "aux" if variable.kind == "converter" else variable.kind))
    element.set("name", name_attribute(variable.name))
    if variable.draws_as:
        element.set(full("sdm:draws_as"), variable.draws_as)
    if variable.doc:
        add(element, "doc", variable.doc)
    _write_definitions(element, variable, context)
    if isinstance(variable, Stock):
        _write_stock(element, variable)
    elif isinstance(variable, Flow):
        _write_flow(element, variable)
    if isinstance(variable, Stock | Flow):
        inherited = context.non_negative_stocks if isinstance(variable, Stock) else context.non_negative_flows
        if variable.non_negative or inherited:
            add(element, "non_negative", None if variable.non_negative else "false")
    if variable.range:
        add(element, "range", min=format_number(variable.range[0]), max=format_number(variable.range[1]))
    if variable.units:
        add(element, "units", variable.units)
    return element


def update_element(element: Element, variable: Variable, context: Context) -> None:
    """Rewrite only the tags whose meaning has changed, so that all else in the element stays as it was."""
    saved = read_variable(element, context)
    before, after = new_element(saved, context), new_element(variable, context)
    if tag(element) == "gf" != tag(after):
        # A graphical function that stood alone moves inside a converter, and its own tags go with it.
        element.attrib.pop("discrete", None)
        for scale in children(element, "xscale"):
            element.remove(scale)
    element.tag = after.tag
    for name in sorted({*before.attrib, *after.attrib}):
        if name not in after.attrib:
            element.attrib.pop(name, None)
        elif before.get(name) != after.get(name):
            element.set(name, after.get(name))
    names = set() if etree.tostring(before) == etree.tostring(after) else {*map(tag, before), *map(tag, after)}
    changed = {name for name in names if _texts(before, name) != _texts(after, name)}
    # A file may give one equation per element with no <element>, or a leak's fraction inside <leak>.
    lists_equations = variable.dimensions and len(children(element, "eqn")) > 1
    if lists_equations or any(leak.text for leak in children(element, "leak")):
        changed |= {"eqn", "element", "leak"}
    if saved.unsupported and not variable.unsupported:
        # The saved elements no longer fit their dimensions.
        changed |= {"eqn", "element", "dimensions"}
    if "eqn" in changed and any(len(curve) == 0 for curve in children(element, "gf")):
        # A graphical function given by name is read as part of the equation.
        changed.add("gf")
    for name in sorted(changed):
        old = children(element, name)
        for new in children(after, name):
            if old:
                old[0].addprevious(new)
            else:
                element.append(new)
        for part in old:
            element.remove(part)


def _texts(element: Element, name: str) -> list[bytes]:
    return [etree.tostring(part) for part in children(element, name)]


def _write_definitions(element: Element, variable: Variable, context: Context) -> None:
    if variable.dimensions:
        dimensions = add(element, "dimensions")
        for name in variable.dimensions:
            add(dimensions, "dim", name=name_attribute(name))
    elements, curve = variable.elements, variable.curve
    if curve and not all(own.curve for own in elements.values()):
        # In a file an element cannot do without the shared curve, so each of the others gets a copy.
        every = all_positions([context.dimensions[key(name)] for name in variable.dimensions])
        elements, curve = {at: variable.definition(at) for at in every}, None
    for positions, own in sorted(elements.items()):
        names = [context.dimensions[key(name)].elements[at] for name, at in zip(variable.dimensions, positions)]
        subscript = ", ".join(quote(name) if set(name) & set(',"') else name for name in names)
        part = add(element, "element", subscript=subscript)
        if own.equation.text != variable.equation.text:
            add(part, "eqn", own.equation.text)
        if own.curve and own.curve != curve:
            write_curve(add(part, "gf"), own.curve)
    if variable.equation.text:
        add(element, "eqn", variable.equation.text)
    if variable.initial_equation:
        add(element, "init_eqn", variable.initial_equation.text)
    if curve:
        write_curve(element if tag(element) == "gf" else add(element, "gf"), curve)


def write_curve(element: Element, curve: Curve) -> None:
    if curve.kind != "continuous":
        element.set("type", curve.kind)
    add(element, "yscale", min=format_number(min(curve.y)), max=format_number(max(curve.y)))
    add(element, "xpts", ",".join(map(format_number, curve.x)))
    add(element, "ypts", ",".join(map(format_number, curve.y)))


def _write_stock(element: Element, stock: Stock) -> None:
    for name, flows in (("inflow", stock.inflows), ("outflow", stock.outflows)):
        for flow in flows:
            add(element, name, quote(flow))
    settings: dict[str, str] = {}
    if isinstance(stock.discrete, Queue):
        add(element, "queue")
    elif isinstance(stock.discrete, Oven):
        part, settings = add(element, "oven"), dict(zip(OVEN_TAGS, OVEN_TAGS))
    elif isinstance(stock.discrete, Conveyor):
        part, settings = add(element, "conveyor"), CONVEYOR_TAGS
        for name, attribute in CONVEYOR_FLAGS.items():
            if (value := bool(getattr(stock.discrete, name))) != (name == "one_at_a_time"):
                part.set(attribute, str(value).lower())
    for name, own in settings.items():
        if equation := getattr(stock.discrete, name):
            add(part, own, equation.text)


def _write_flow(element: Element, flow: Flow) -> None:
    if flow.overflow:
        add(element, "overflow")
    if flow.spread != "beginning":
        element.set(full("isee:spreadflow"), flow.spread)
    if flow.distribution:
        add(element, "isee:distrib_eq", flow.distribution.text)
    if flow.leak:
        add(element, "leak")
        if flow.leak.integers:
            add(element, "leak_integers")
        if (flow.leak.start, flow.leak.end) != (0, 1):
            element.set("leak_start", format_number(flow.leak.start))
            element.set("leak_end", format_number(flow.leak.end))
