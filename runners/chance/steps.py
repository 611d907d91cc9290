"""How long a step may be: the rates per individual, the check on them in every run, and the choice of DT."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from builder.equations import tree
from builder.equations.tree import ZERO, call
from builder.errors import Fault, ModelError, diverted_warnings
from builder.model.scopes import Scope
from builder.model.variables import Stock
from builder.public_model import Model
from runners.chance.algebra import plus
from runners.chance.network import DT, STOPTIME, Network, Node, spelled
from runners.chance.reading import STEP_LENGTH, Reader
from runners.compiler.clock import Clock
from runners.simulation import Simulation

# The share of a stock that may move in a step: what DT is chosen for, and what a run is refused at.
CHOSEN_SHARE, LARGEST_SHARE = 0.015, 0.06
# Growth that goes round through several stocks shows in no one rate, so a run has at least this many steps.
FEWEST_STEPS = 200
MOST_STEPS = 5_000_000
# The trial runs together take about this many operations.
_TRIAL_WORK, _MOST_TRIALS = 1e8, 32


def at_mid_step(network: Network, rate: Node) -> tree.Expression:
    """The rate half a step on, by Adams and Bashforth's rule, which makes a large population's mean second-order.

    Of the last two changes it takes the smaller, or none if their signs differ (the minmod limiter).
    So it does not overshoot after a jump, such as a STEP, or the birth of one among a few.
    """
    change = network.add(rate, "change", rate - call("PREVIOUS", rate, rate))
    before = call("PREVIOUS", change, 0)
    return rate + call("MAX", call("MIN", change, before), call("MIN", 0, call("MAX", change, before))) / 2


class Movement(NamedTuple):
    """A rate at which a stock gains or loses. `form` is the variable whose equation shows what it depends on."""

    rate: Node
    form: Node
    is_gain: bool


def is_quota(reader: Reader, stock: Node, movement: Movement) -> bool:
    """Whether it is an outflow that has no rate per individual."""
    causes = reader.causes_of(movement.form)
    return not movement.is_gain and (stock not in causes or STEP_LENGTH in causes)


def counted_pace(reader: Reader, stock: Node, movements: list[Movement]) -> tree.Expression:
    """The rate per individual at which the stock changes its own flows. Steady arrivals are exact at any DT."""
    leaving: list[tree.Expression] = []
    quotas: list[tree.Expression] = []
    arriving: list[tree.Expression] = []
    breeding: list[tree.Expression] = []
    tied: list[tree.Expression] = []
    for movement in movements:
        rate, form, is_gain = movement
        own, causes = reader.network.summed_for(stock, rate), reader.causes_of(form)
        if "pulse" in causes:
            own = call("MIN", own, call("PREVIOUS", own, 0))
        if stock not in causes:
            # An override or an edit may yet tie it to the stock. Only our compiler can tell, and Stella skips this.
            is_tied = call("NAN", STOPTIME, reader.network.summed_for(stock, form), stock) > 0
            tied.append(tree.if_then_else(is_tied, own / call("MAX", 1, stock), ZERO))
        if not is_gain:
            (quotas if is_quota(reader, stock, movement) else leaving).append(own)
        elif STEP_LENGTH not in causes:
            arriving.append(own)
            if stock in reader.factors_of(form):
                # Births into one age come from all of them.
                breeding.append(call("SAFEDIV", rate.reduced("SUM") * stock, stock.reduced("SUM")))
            elif stock in causes:
                # Arrivals that slacken as the stock fills, such as hiring, must not overshoot.
                change = own - call("PREVIOUS", own, 0)
                # Of those that grow with it, as in `b * N + immigrants`, the slope tells the births.
                births = stock * call("SAFEDIV", change, stock - call("PREVIOUS", stock, stock))
                # A jump, such as a STEP, can fall on the step of an arrival, so the slope must show twice running.
                breeding.append(call("MAX", 0, -change, call("MIN", own, births, call("PREVIOUS", births, 0))))
    if quotas and arriving:
        # A fixed quota only has to take turns with the arrivals, as in a queue.
        leaving.append(call("MIN", plus(*quotas), plus(*arriving)))
    return _largest([plus(*terms) / call("MAX", 1, stock) for terms in (leaving, breeding) if terms] + tied)


def continuous_pace(reader: Reader, stock: Node, movements: list[Movement]) -> tree.Expression:
    """The same for an amount, which has no smallest unit: the largest flow that is proportional to it, over it."""
    rates = []
    for rate, form, _ in movements:
        if stock in (factors := reader.factors_of(form)) and "pulse" not in factors:
            rates.append(abs(call("SAFEDIV", rate.reduced("SUM"), stock.reduced("SUM"))))
    # A step later, since a flow's value may wait for the very flows that are checked.
    return call("PREVIOUS", _largest(rates), 0) if rates else ZERO


def _largest(values: list[tree.Expression]) -> tree.Expression:
    return call("MAX", *values) if len(values) > 1 else plus(*values)


def add_step_check(network: Network, stock: Node, pace: Node) -> Node:
    cause = (
        f"DT is too long for these rates: over {LARGEST_SHARE:.0%} of '{stock.variable.label}' would move in a step. "
        "Give a smaller dt, or call stochastic on a model that has the fastest rates that you will use"
    )
    return network.add_check(stock, "step check", pace.reduced("MAX") * DT > LARGEST_SHARE, cause)


def choose_step(model: Model, clock: Clock, paces: dict[Node, Node], checks: list[Node], timed: list[Node]) -> None:
    """Sets the model's DT to a whole fraction of the clock's that suits trial runs, made without the step `checks`.

    It must suit the `paces` of the stocks, and the `timed` rates, which follow the clock.
    """
    parts = _parts(clock.dt, FEWEST_STEPS / max(1, clock.steps))
    unchecked = {check.label: 0 for check in checks}
    if timed:
        # An odd number of steps in each DT sees the seasons that the model's own steps would all miss.
        model.dt = _divided(clock.dt, max(parts, 7))
        parts = _parts(clock.dt, max(parts, clock.dt * _swing(model, timed, unchecked) / LARGEST_SHARE))
    # A run that goes NaN still tells what its rates were until then.
    known = [
        tree.if_then_else(call("ISNAN", pace.reduced("MAX")), ZERO, pace.reduced("MAX")) for pace in paces.values()
    ]
    while True:
        model.dt = dt = _divided(clock.dt, parts)
        values, fault = try_out(model, [call("RUNMAX", pace) for pace in known], unchecked)
        fastest = values.max(axis=0)
        excess = fastest.max(initial=0) * dt / CHOSEN_SHARE
        if excess <= 1 + 1e-9:
            if fault:
                raise ModelError([fault])
            return
        # A step that is far too long can make the rates run wild, so they are measured again on the way down.
        parts = _parts(clock.dt, parts * min(excess, 64))
        if parts * clock.steps > MOST_STEPS:
            raise list(paces)[fastest.argmax()].refused(
                f"its flows reach {fastest.max():.3g} for each individual and time unit, which would take over "
                f"{MOST_STEPS:,} steps; shorten the run, slow its fastest flow, or keep DT with discrete=True"
            )


def _swing(model: Model, rates: list[Node], overrides: dict[str, int]) -> float:
    """For the rate that swings most, how far it moves in a time unit, as a multiple of its mean."""
    totals = [rate.reduced("SUM") for rate in rates]
    changes = [call("RUNCUM", abs(total - call("PREVIOUS", total, total)) / DT) for total in totals]
    values, _ = try_out(model, changes + [call("RUNCUM", abs(total)) for total in totals], overrides)
    moved, level = np.split(np.where(np.isfinite(values), values, 0).sum(axis=0), 2)
    return float((moved[level > 0] / level[level > 0]).max(initial=0))


def try_out(model: Model, watched: list[tree.Expression], overrides: dict[str, int]) -> tuple[np.ndarray, Fault | None]:
    """The final values of the watched expressions in some runs, and what any of those runs was refused for."""
    root = Scope.of(model)
    columns = [tree.to_text(spelled(root, expression)) for expression in watched]
    stocks = [scope.label_of(each) for scope, each in root.all_variables() if isinstance(each, Stock)]
    with diverted_warnings():
        simulation = Simulation(model, overrides, variables=[*columns, *stocks], times="final")
    steps = simulation.clock.steps
    count = int(np.clip(_TRIAL_WORK / (1 + steps * simulation.step_work), 1, _MOST_TRIALS))
    runs = simulation.ensemble(np.empty((count, 0)))
    runs.advance(steps)
    places = [simulation.columns.index(column) for column in columns]
    faults = filter(None, map(runs.refusal, range(count)))
    return runs.read(simulation.output_slots[places]), next(faults, None)


def _parts(dt: float, least: float) -> int:
    """How many parts to cut DT into. Of the numbers that are enough, it prefers one that leaves counts exact."""
    doubled = [odd * 2 ** max(0, math.ceil(math.log2(max(least, 1) / odd) - 1e-9)) for odd in range(1, 50, 2)]
    return next((parts for parts in doubled if _keeps_whole_numbers(_divided(dt, parts))), doubled[0])


def _divided(dt: float, parts: int) -> float:
    simple = Fraction(dt).limit_denominator(10**6)
    return float(simple / parts) if float(simple) == dt else dt / parts


def _keeps_whole_numbers(dt: float) -> bool:
    """A flow is its count over DT, which a step multiplies by DT again."""
    counts = np.arange(200.0)
    return bool(((counts[:, None] / dt - counts / dt) * dt == counts[:, None] - counts).all())
