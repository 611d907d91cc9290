"""The Vensim functions that need their arguments as written, and the few that have no file of their own."""

from __future__ import annotations

from builder import limits
from builder.equations import tree
from builder.equations.tree import Expression, if_then_else
from builder.errors import ModelError, Remark
from builder.model.variables import Converter
from builder.vensim.parse.syntax import LookupPoints, QuotedText, VensimName
from builder.vensim.translate import aggregates, data_equations, draws, vectors
from builder.vensim.translate.context import SpecialFunctions
from builder.vensim.translate.expressions import VensimTranslator
from builder.vensim.translate.functions import FUNCTIONS, MESSAGE, staged

# The modes of LOOKUPBY, which are those of Vensim's VECTOR LOOKUP.
_MODES = {"lookup backward": 2, "lookup extrapolate": 3, "lookup forward": 4, "lookup invert": 5}
_AREA, _SLOPE, _SLOPE_EXTRAPOLATED, _SLOPE_WITHIN = map(tree.number, (1, 6, 9, 10))
# The measures of GET TIME VALUE that give hours, minutes and seconds.
_TIMES_OF_DAY = (7, 8, 9, 10)


def _lookup_by_mode(at: VensimTranslator, name: str, table: Expression, x: Expression) -> Expression:
    return tree.call("LOOKUPBY", at.lookup_named(name, table), at.translate(x), _MODES[name])


def _lookup_area(at: VensimTranslator, name: str, table: Expression, *ends: Expression) -> Expression:
    left, right = (tree.call("LOOKUPBY", at.lookup_named(name, table), at.translate(end), _AREA) for end in ends)
    return right - left


def _lookup_slope(at: VensimTranslator, name: str, table: Expression, x: Expression, outside: Expression) -> Expression:
    given = at.translate(outside)
    mode = if_then_else(given > 0, _SLOPE_EXTRAPOLATED, if_then_else(given < 0, _SLOPE_WITHIN, _SLOPE))
    return tree.call("LOOKUPBY", at.lookup_named(name, table), at.translate(x), mode)


def _with_lookup(at: VensimTranslator, name: str, x: Expression, points: LookupPoints) -> Expression:
    curve = points.curve
    helper = at.section.helper(
        (at.owner, curve), f"{at.owner} lookup", lambda name: Converter(name=name, curve=curve, standalone=True)
    )
    return tree.call("LOOKUP", tree.Name((helper,)), at.translate(x))


def _delay_conveyor(at: VensimTranslator, name: str, *arguments: Expression) -> Expression:
    *flowing, profile, total, first_time = arguments
    operands = (*map(at.translate, flowing), at.lookup_named(name, profile), *map(at.translate, (total, first_time)))
    return tree.call("DELAYCONVEYOR", *operands)


def _of_order_n(at: VensimTranslator, name: str, *arguments: Expression) -> Expression:
    operands, order, constants = [at.translate(node) for node in arguments], arguments[3], at.section.constants
    if (
        name == "delay n"
        and max(constants.values(order), default=3) > 2
        and constants.varies(arguments[1])
        and not at.section.is_macro
    ):
        cause = "Vensim does not document at which step a changed delay time reaches each stage of DELAY N"
        at.warn(f"{cause}, so the results may differ from Vensim's while it changes")
    if not isinstance(order, tree.Number):
        # An override may change the order, so the stages cannot be written out.
        return tree.call("STAGEDDELAY" if name == "delay n" else "STAGEDSMOOTH", *operands)
    if order.value > limits.DELAY_ORDER:
        raise ModelError(f"the order of {name.upper()} is over {limits.DELAY_ORDER:,}; use DELAY FIXED")
    most = max(int(order.value), 1)
    return at.section.file.library.call(f"{name} {most}", staged(name, most), operands)


def _pipeline(at: VensimTranslator, name: str, *arguments: Expression) -> Expression:
    if at.section.constants.varies(arguments[1]):
        return tree.call(name.upper().replace(" ", ""), *map(at.translate, arguments))
    return FUNCTIONS["delay fixed"].written_out([at.translate(argument) for argument in arguments[:3]])


def _element_count(at: VensimTranslator, name: str, of: Expression) -> Expression:
    span = at.section.ranges.by_key.get(of.key) if isinstance(of, VensimName) else None
    if span is None:
        raise ModelError("ELMCOUNT takes the name of a subscript range")
    return tree.number(len(span.keys))


def _time_value(
    at: VensimTranslator, name: str, origin: Expression, offset: Expression, measure: Expression
) -> Expression:
    if origin == tree.Number(2):
        if at.section.constants.value(measure) not in _TIMES_OF_DAY:
            raise ModelError(
                "GET TIME VALUE reads the computer's date, so no run would repeat; write the number itself"
            )
        at.warn("GET TIME VALUE reads the computer's clock, as for a seed; here it is 1, so that every run repeats")
        return tree.number(1)
    if origin not in (tree.Number(0), tree.Number(1)) or measure != tree.Number(0):
        raise ModelError("GET TIME VALUE is supported only in the model's own time: GET TIME VALUE(0 or 1, offset, 0)")
    return tree.Name(("TIME" if origin == tree.Number(0) else "STARTTIME",)) + at.translate(offset)


def _message(at: VensimTranslator, name: str, message: Expression, display: Expression) -> Expression:
    text = at.section.file.parsed.texts.get(message.key) if isinstance(message, VensimName) else None
    if isinstance(message, QuotedText):
        text = message.value
    if text is None:
        raise ModelError("MESSAGE needs a text in single quotes, or the name of one")
    at.warn(Remark(f"a run shows no messages; MESSAGE gives 1 at the times when Vensim would show '{text}'"))
    return at.section.file.library.call(name, MESSAGE, [at.translate(display)])


SPECIAL_FUNCTIONS: SpecialFunctions = {
    **dict.fromkeys(("sum", "prod", "vmin", "vmax"), (1, aggregates.reduction)),
    **dict.fromkeys(("delay n", "smooth n"), (4, _of_order_n)),
    **dict.fromkeys(_MODES, (2, _lookup_by_mode)),
    "lookup area": (3, _lookup_area),
    "lookup slope": (3, _lookup_slope),
    "with lookup": (2, _with_lookup),
    "delay conveyor": (6, _delay_conveyor),
    "delay information": (3, _pipeline),
    "delay material": (4, _pipeline),
    "elmcount": (1, _element_count),
    "get time value": (3, _time_value),
    "message": (2, _message),
    "vector select": (5, aggregates.select),
    **data_equations.FUNCTIONS,
    **draws.FUNCTIONS,
    **vectors.FUNCTIONS,
}
ARGUMENT_COUNTS = {name: len(function.parameters.split()) for name, function in FUNCTIONS.items()}
ARGUMENT_COUNTS |= {name: count for name, (count, _) in SPECIAL_FUNCTIONS.items()}
