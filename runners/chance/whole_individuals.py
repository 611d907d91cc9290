"""A copy of a model in which flows move whole individuals, or have good and bad times."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from builder.collector import paused_collector
from builder.equations.recursion import deep_recursion
from builder.errors import Fault, ModelError, diverted_warnings, listed, warn
from builder.model.scopes import Scope
from builder.model.targets import Names, Targets, as_names
from builder.public_model import Model
from runners.chance.environment import Intensity, add_noise
from runners.chance.network import Network, Node
from runners.chance.plan import Plan
from runners.chance.rewriting import Rewriting
from runners.chance.steps import choose_step, try_out
from runners.compiler.clock import Clock
from runners.settings import RunSettings
from runners.simulation import Simulation


def stochastic(
    model: Model,
    flows: Names | None = None,
    *,
    environment: Mapping[Any, Intensity] | None = None,
    net: Names = (),
    discrete: bool | None = None,
) -> Model:
    """A new model in which flows move whole individuals at random, at the same mean rates.

    Arrivals are Poisson and departures multinomial (binomial tau-leaping). The new DT is a whole fraction of the old
    one, short enough for the runs to follow the continuous-time Markov chain. A run with much faster rates is refused.

    Args:
        model: The model to start from, which is not changed.
        flows: The flows that move whole individuals: by default all, and with `[]` none. Each keeps its name, and its
            equation moves to a new converter, `<flow> mean rate`.
        environment: Flows to multiply by gamma white noise, each with its intensity per root of a time unit: a number,
            a number for each element, a constant's name or an equation. It becomes `<flow> noise intensity`, unless it
            is a name already.
        net: Flows of which only the net change is drawn, either way, with no births and deaths that cancel.
        discrete: True if the model moves once a DT, such as from one breeding season to the next: DT is kept, and a
            rate times DT is a chance. False if DT may shrink even though the flows depend on it.

    Examples:
        >>> model = sd.Model(stop=10)
        >>> deaths = model.flow("deaths", "0.2 * fox", out_of=model.stock("fox", 20))
        >>> chance = sd.stochastic(model, environment={"deaths": 0.3})
        >>> ends = sd.sweep(chance, sd.replicates(1000), variables=["fox"], times="final")
    """
    if not isinstance(environment, Mapping | None):
        raise ModelError('environment= takes flows with their intensities, such as {"births": 0.1}')
    if discrete not in (None, True, False):
        raise ModelError(f"discrete= takes True or False, not {discrete!r:.60}")
    variables = len(list(Scope.of(model).all_variables()))
    with paused_collector():
        twin = deep_recursion(_rewritten, variables)(model, flows, environment or {}, net, discrete)
    if model.method != "euler":
        warn(f"the method is now euler, not {model.method}, as chance acts once a step; DT is {twin.dt}")
    return twin


def _rewritten(
    model: Model, flows: Names | None, environment: Mapping[Any, Intensity], net: Names, discrete: bool | None
) -> Model:
    twin = RunSettings(method="euler").applied_to(model).copy()
    network = Network(Scope.of(twin))
    clock, starts = _start(network, twin)
    named = None if flows is None else _flows_named(model, network, flows)
    intensities = dict(zip(_flows_named(model, network, environment), environment.values()))
    starts_loaded = {stock for stock, values in starts.items() if values.any()}
    plan = Plan(network, named, starts_loaded, keeps_dt=bool(discrete))
    if not plan.whole and not intensities:
        raise ModelError("there is no flow that could move whole individuals, and none in environment=")
    net_flows = _flows_named(model, network, net)
    for flow in net_flows:
        if flow not in plan.terms or not plan.has_rate(flow):
            raise flow.refused("it is in net=, but is not drawn; name it in flows= too, or leave it out")
    noises = {flow: add_noise(network, flow, intensity) for flow, intensity in intensities.items()}
    rewriting = Rewriting(plan, noises, net_flows)
    _check_starts(rewriting, starts)
    _settle_step(twin, clock, rewriting, plan.stepwise if discrete is None else [])
    return twin


def _start(network: Network, model: Model) -> tuple[Clock, dict[Node, np.ndarray]]:
    """The model's clock, and the initial values of its stocks. This also raises the model's faults."""
    with diverted_warnings():
        simulation = Simulation(model, times="final")
    run = simulation.ensemble()
    return simulation.clock, {stock: run.values_of(stock.label)[0] for stock in network.stocks}


def _flows_named(model: Model, network: Network, names: Names) -> list[Node]:
    targets, flows = Targets.of(model), []
    for target in map(targets.require, as_names(names)):
        flow = network.named(network.root, target._replace(subscripts=None).as_expression())
        if target.subscripts:
            raise ModelError("chance acts on a whole array; name it without subscripts", variable=target.label)
        if flow is None or flow not in network.flows:
            raise ModelError(
                "chance acts on flows, and it is not a flow that fills or drains a stock", variable=target.label
            )
        flows.append(flow)
    return flows


def _check_starts(rewriting: Rewriting, starts: dict[Node, np.ndarray]) -> None:
    network = rewriting.network
    for stock in (stock for flow in rewriting.plan.whole for stock in network.ends(flow)):
        if stock in starts and not (starts[stock] >= 0).all():
            cause = "it does not start at 0 or above, so it cannot count individuals; leave its flows out of flows="
            raise stock.refused(cause)
    for stock in (stock for flow in rewriting.amounts for stock in network.ends(flow)):
        # However short the step, the noise has rare bursts, in which a loss in proportion could take more than all.
        if stock in rewriting.paces and (starts[stock] >= 0).all() and not stock.is_discrete:
            stock.variable.replace_fields(non_negative=True)
    if rounded := [stock.label for stock in rewriting.counted if stock in starts and (starts[stock] % 1).any()]:
        warn(f"{listed(rounded)}: the initial value is rounded to a whole number")


def _settle_step(model: Model, clock: Clock, rewriting: Rewriting, stepwise: list[Node]) -> None:
    """Trial runs choose DT, and find what the checks would refuse. The `stepwise` flows forbid another DT."""
    if rewriting.plan.keeps_dt:
        if fault := try_out(model, [], {})[1]:
            raise ModelError([fault])
        return
    if isinstance(model.stop, float) and abs(clock.time_at(clock.steps) - clock.stop) > 1e-6 * clock.dt:
        model.stop = clock.time_at(clock.steps)
    choose_step(model, clock, rewriting.paces, list(rewriting.step_checks.values()), rewriting.timed_rates)
    if stepwise and model.dt != clock.dt:
        cause = (
            f"it depends on the length of a step (through DT, PREVIOUS, a draw in each step, a PULSE with no interval "
            f"or TIME = ...), but chance needs a DT of {model.dt:g}, not {clock.dt:g}. Give discrete=True if the "
            "model moves once a DT, or discrete=False if the flow means the same with a shorter one"
        )
        raise ModelError([Fault(cause, flow.label, *flow.variable.place) for flow in stepwise])
