"""Gives each flow its draws, its noise and its checks, and each stock its whole start."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from builder.equations import tree
from builder.equations.equation import Equation
from builder.equations.tree import ZERO, call
from builder.model.variables import Definition, Flow
from runners.chance.algebra import minus, plus
from runners.chance.draws import Exit, draw_exits, rounded_at_random
from runners.chance.means import Means, add_mean_rate
from runners.chance.net_flows import REMEDY, Losses
from runners.chance.network import DT, STARTTIME, TIME, Node
from runners.chance.plan import Plan, require_dimensions
from runners.chance.reading import CLOCK, STEP_LENGTH, Reader
from runners.chance.shares import draw_shares
from runners.chance.steps import Movement, add_step_check, at_mid_step, continuous_pace, counted_pace, is_quota


class Way(NamedTuple):
    """One direction of a flow: its mean `rate`, the variable that shows its `form`, and the stocks at its ends."""

    rate: Node
    form: Node
    sources: list[Node]
    sinks: list[Node]
    beyond: Movement | None = None  # what an override of the mean rate adds to the losses that the form shows


class Rewriting:
    """Carries out a plan. `paces` holds the rate per individual of each stock that has one, and a run checks it."""

    def __init__(self, plan: Plan, noises: Mapping[Node, Node], net: list[Node]) -> None:
        self.plan, self.network, self.noises = plan, plan.network, noises
        self.paces: dict[Node, Node] = {}
        self.step_checks: dict[Node, Node] = {}
        self._exits: dict[Node, list[Exit]] = defaultdict(list)
        self.means = Means(plan)
        self.amounts = {flow: self._noisy_amount(flow) for flow in noises if flow not in self.means.rates}
        self.reader = Reader(self.network)
        self.ways = {flow: self._ways(flow, rate, flow in net) for flow, rate in self.means.rates.items()}
        self._refuse_following_net_flows()
        if not plan.keeps_dt:
            self._add_paces()
        shares = draw_shares(plan)
        for node in plan.terms:
            self._install(node, shares[node])
        for flow, rate in self.amounts.items():
            self.network.define(flow, plus(rate * noises[flow], *self._checks(flow)))
            self.network.start_from(flow, rate)
        self.counted = [stock for stock in self.network.stocks if self._is_counted(stock)]
        for stock in self.network.stocks:
            self._prepare(stock)

    @property
    def timed_rates(self) -> list[Node]:
        """The mean rates that follow the clock, but for those that come in single steps."""
        causes = {rate: self.reader.causes_of(rate) for rate in (*self.means.rates.values(), *self.amounts.values())}
        return [rate for rate, own in causes.items() if own & CLOCK and not own & {"pulse", STEP_LENGTH}]

    def _noisy_amount(self, flow: Node) -> Node:
        """The mean rate of a flow that has noise, but stays continuous."""
        if flow in self.plan.whole or self.network.is_decided(flow):
            raise flow.refused("it only passes on what others have moved; put the noise on the flow that it follows")
        rate = add_mean_rate(self.plan, flow)
        self.network.define(rate, flow.definitions)
        return rate

    def _ways(self, flow: Node, rate: Node, is_net: bool) -> list[Way]:
        network = self.network
        sources, sinks = network.sources[flow], network.sinks[flow]
        losses = None if is_net or network.is_one_way(flow) else Losses(self.reader, flow).of(rate)
        if not losses and not is_net:
            if not network.is_one_way(flow):
                cause = f"'{flow.variable.label}' has turned negative, so it is a net flow; {REMEDY}"
                self.plan.checks[flow].append(network.add_check(flow, "sign check", rate.reduced("MIN") < -1e-9, cause))
            return [Way(rate, rate, sources, sinks)]
        if len(sinks) > 1 or any(stock.is_discrete for stock in sinks) or not network.ends(flow):
            raise flow.refused("it can run backwards, but not out of one plain stock; write each way as its own flow")
        for stock in sinks:
            require_dimensions(flow, stock)
        # If a scenario makes the losses negative, they are gains.
        backwards: tree.Expression = call("MAX", 0, -rate)
        beyond = None
        if losses:
            other = network.add(flow, "other losses", call("MAX", 0, -rate - losses), units=flow.variable.units)
            backwards = call("MAX", 0, losses) + other
            beyond = Movement(other, rate, is_gain=False)
        lost = network.add(flow, "losses", backwards, units=flow.variable.units)
        gained = network.add(flow, "gains", rate + lost, units=flow.variable.units)
        return [Way(gained, rate, sources, sinks), Way(lost, losses or rate, sinks, sources, beyond)]

    def _refuse_following_net_flows(self) -> None:
        for node in self.plan.terms:
            for origin in (origin.node for origin in self.plan.origins(node)):
                if len(self.ways.get(origin, [])) > 1 and (self.network.vanishes(origin) or self.plan.shared(node)):
                    cause = f"it can run backwards, and '{node.label}' would then take individuals who are not there"
                    raise origin.refused(f"{cause}; write each way as its own flow, or make it non-negative")

    def _add_paces(self) -> None:
        network, reader = self.network, self.reader
        counted: dict[Node, list[Movement]] = defaultdict(list)
        continuous: dict[Node, list[Movement]] = defaultdict(list)
        for way in (way for ways in self.ways.values() for way in ways):
            for stock in way.sources:
                counted[stock].append(Movement(way.rate, way.form, is_gain=False))
                if way.beyond:
                    counted[stock].append(way.beyond)
            for stock in way.sinks:
                counted[stock].append(Movement(way.rate, way.form, is_gain=True))
        for flow in self.plan.terms:
            for stock in network.sinks[flow]:
                origins = self.plan.origins(flow)
                is_queue = any(is_quota(reader, stock, movement) for movement in counted[stock])
                if any(is_queue or self._breeds(stock, origin.node) for origin in origins):
                    counted[stock].append(Movement(self.means.of(flow), self.means.of(flow), is_gain=True))
        spiky = {STEP_LENGTH, *self.plan.whole, *self.noises}
        for flow in network.flows:
            rate = self.amounts.get(flow, flow)
            if flow not in self.plan.whole and spiky.isdisjoint(reader.causes_of(rate)):
                for stock in network.ends(flow):
                    continuous[stock].append(Movement(rate, rate, stock in network.sinks[flow]))
        for stock in network.stocks:
            pace = plus(counted_pace(reader, stock, counted[stock]), continuous_pace(reader, stock, continuous[stock]))
            if pace != ZERO:
                self.paces[stock] = network.add(stock, "pace", pace, doc="The fastest of its flows, per individual.")
                self.step_checks[stock] = add_step_check(network, stock, self.paces[stock])

    def _breeds(self, stock: Node, origin: Node) -> bool:
        """Whether the stock grows in proportion to itself by following that flow, as predators do by their kills."""
        rate = self.means.rates.get(origin)
        return rate is not None and stock in self.reader.factors_of(rate) and stock not in self.network.sources[origin]

    def _checks(self, flow: Node) -> list[Node]:
        stocks = self.network.ends(flow)
        return self.plan.checks[flow] + [self.step_checks[stock] for stock in stocks if stock in self.step_checks]

    def _install(self, node: Node, shares: list[tree.Expression]) -> None:
        network, plan = self.network, self.plan
        counts: list[tree.Expression] = [self._count(node, way) for way in self.ways.get(node, [])]
        # The second way, if there is one, runs backwards.
        drawn = minus(counts[0], plus(*counts[1:])) / DT if counts else ZERO
        if not plan.carriers(node):
            network.define(node, drawn)
            network.start_from(node, self.means.rates[node])
            return
        if shares or counts:
            network.start_from(node, self.means.of(node))
        # A draw holds the checks already.
        added = shares + ([drawn] if counts else self._checks(node))
        if added:
            network.define(node, node.mapped(lambda each: plus(plan.terms[node][each].passed, *added)))

    def _count(self, flow: Node, way: Way) -> Node:
        network = self.network
        named = flow if way.rate is self.means.rates[flow] else way.rate
        is_smooth = not self.plan.keeps_dt and STEP_LENGTH not in self.reader.causes_of(way.form)
        mean = call("MAX", 0, at_mid_step(network, way.rate) if is_smooth else way.rate) * DT
        if flow in self.noises:
            mean *= self.noises[flow]
        expected = network.add(named, "expected", plus(mean, *self._checks(flow)))
        count = network.add(named, "count", doc=f"The individuals that '{named.variable.label}' moves in this step.")
        # A pulse of 10 moves 10, but one of a tenth of its stock gives each individual that chance.
        factors = self.reader.factors_of(way.form)
        is_exact = "pulse" in factors and factors.isdisjoint(network.ends(flow))
        if way.sources:
            self._exits[way.sources[0]].append(Exit(expected, count, is_exact))
        else:
            network.define(count, rounded_at_random(expected) if is_exact else call("POISSON", expected / DT))
        return count

    def _is_counted(self, stock: Node) -> bool:
        flows = self.network.flows_of(stock)
        return bool(flows) and not stock.is_discrete and all(flow in self.plan.whole for flow in flows)

    def _prepare(self, stock: Node) -> None:
        network = self.network
        if stock.is_discrete or not any(flow in self.plan.whole for flow in network.flows_of(stock)):
            return
        # Draws never take more than there is. Any other outflow is cut, if need be, after they have been served.
        outflows = network.outflows(stock)
        others = [flow for flow in outflows if flow not in self.ways or self.plan.carriers(flow)]
        names = dict(zip(outflows, stock.variable.outflows))  # type: ignore[attr-defined]
        if others:
            order = tuple(names[flow] for flow in sorted(outflows, key=others.__contains__))
            stock.variable.replace_fields(non_negative=True, outflows=order)
        pool = self._round(stock) if self._is_counted(stock) else stock
        if self._exits[stock]:
            draw_exits(network, pool, self._exits[stock])

    def _round(self, stock: Node) -> Node:
        """A scenario may replace the initial equation with a fraction. So the first step rounds the stock too."""
        network, nearest = self.network, call("ROUND", stock)
        if (start := stock.mapped(_rounded)) != stock.definitions:
            network.define(stock, start)
        is_due = (TIME < STARTTIME + DT / 2) | (abs(stock - nearest) < 1e-9)
        present = network.add(stock, "present", tree.if_then_else(is_due, nearest, stock), units=stock.variable.units)
        doc = "It makes a whole number of a fractional start."
        rounding = network.add(stock, "rounding", (stock - present) / DT, kind=Flow, doc=doc)
        network.start_from(rounding, ZERO)
        stock.variable.replace_fields(outflows=(rounding.variable.name, *stock.variable.outflows))  # type: ignore[attr-defined]
        return present


def _rounded(definition: Definition) -> Definition:
    number = definition.equation.number
    if number is not None and number.is_integer():
        return definition
    return Definition(Equation(call("ROUND", definition.equation.tree)), definition.curve)
