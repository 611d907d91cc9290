"""The memory of a conveyor. Its belt has a slat for each DT of transit; 0 is at the exit.

A step touches only a few slats. Material stays at its place in a buffer while the exit, `head`, moves towards it. What
leaks from a whole stretch of the belt is noted once for the stretch, and running sums give what it holds. About once
in a transit the belt is tidied: the leaks are settled slat by slat, the buffer is rewound and the sums are recounted.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise

from builder.equations import tree
from builder.equations.equation import Equation
from builder.errors import ModelError
from builder.model.variables import Conveyor, Leak
from runners.compiler import ir
from runners.compiler.context.operands import lower_scalar
from runners.compiler.context.subscripts import find_symbol
from runners.compiler.context.symbols import Buffer, Mechanism, Site, Symbol
from runners.compiler.ir import Array, Value
from runners.compiler.ir.system import Assignment, Phase
from runners.compiler.ir.traverse import substitute
from runners.compiler.stocks.valves import flows_of, leak_of

LONGEST_BELT = 1_000_000
# Even a short belt waits this many steps to be tidied. A longer one waits for at most its length.
_LEAST_PERIOD = 16
# A running sum carries the rounding of its peak, so it is recounted once it has fallen to this share of that.
_LEAST_SHARE_OF_PEAK = 2.0**-10
# What linear leaks leave is only rounding if it is under this share of what they took.
_RESIDUE = 1e-12


def setting(site: Site, equation: Equation | None, default: float, what: str) -> Value:
    """One of the equations of a conveyor or an oven, read at the start of each step."""
    if equation is None or (equation.is_missing and what not in ("transit time", "cook time")):
        return ir.const(default)
    try:
        return site.at_step_start(lower_scalar(site, equation.tree))
    except ModelError as error:
        raise ModelError(f"in its {what}: {error.faults[0].cause}") from None


def spread_of(inflow: Symbol) -> str:
    """Where on a belt the inflow lands. Only a leak from another conveyor has a place in its "source"."""
    spread = getattr(inflow.variable, "spread", "beginning")
    return "beginning" if spread == "source" and not leak_of(inflow) else spread


class Belt(Mechanism):
    def __init__(self, stock: Symbol) -> None:
        self.stock, self.site = stock, Site.of(stock)
        site = self.site
        self.conveyor: Conveyor = stock.discrete
        self.extent = ir.Extent()
        self.stored = site.buffer(self.extent)
        # How many slats any element or scenario has used so far; loops go no further.
        self.span = Array(owner=stock.as_owner, shared=True).at()
        self.slat = ir.counter(self.span)
        # Elements that move in step share one count of where their belts stand, and so can share vectors too.
        self.drive = drive = site._replace(loops=()) if site.loops and self._is_in_step() else site
        self.transit_time, self.length, self.arrested = site.new(), drive.new(), site.new()
        # How many slats this element has used, and the length by which its stretches were last laid out.
        self.reach, self.laid = drive.state(self.length), drive.state(self.length)
        inflows, outflows = flows_of(stock)
        leaks = {flow: leak for flow in outflows if (leak := leak_of(flow))}
        is_spread = any(spread_of(flow) != "beginning" for flow in inflows)
        # Spread inflows and whole-number leaks touch every slat anyway, so such a belt is tidied at every step.
        self.is_always_tidy = is_spread or any(leak.integers for leak in leaks.values())
        self.head, self.period = (ir.ZERO, ir.ONE) if self.is_always_tidy else (drive.state(0), drive.state(1))
        self.level = self.head + self.slat
        self.zones = {flow: Zone(self, leak) for flow, leak in leaks.items()}
        edges = {0.0, 1.0, *(edge for leak in leaks.values() for edge in (leak.start, leak.end))}
        self.stretches = [Stretch(self, start, end) for start, end in pairwise(sorted(edges))]
        self.bases = {zone: zone.basis for zone in self.zones.values() if zone.basis}
        # Periods are powers of two, so that the scenarios of a batch are tidied at the same steps.
        periods = (site.step + 1) / self.period
        self.is_due = ir.ONE if self.is_always_tidy else site.at_step_start(ir.equal(ir.floor(periods), periods))

    def _is_in_step(self) -> bool:
        """Whether all elements plainly have one transit time, and none can stand still."""
        time = self.conveyor.transit_time
        if self.conveyor.arrest or self.conveyor.sample or time is None:
            return False
        parts = [node for node in tree.walk(time.tree) if not isinstance(node, tree.Number | tree.Chain)]
        symbols = [find_symbol(self.site, part) if isinstance(part, tree.Name) else None for part in parts]
        return all(symbol is not None and not symbol.loops for symbol in symbols)

    def until_tidied(self, initial: float) -> Value:
        """A state that only a belt which is not always tidy needs."""
        return ir.const(initial) if self.is_always_tidy else self.site.state(initial)

    def measure(self) -> Value:
        """Sets the length that new material travels. Gives 0, or NaN where the transit time makes no belt."""
        site, conveyor = self.site, self.conveyor
        time = setting(site, conveyor.transit_time, 1, "transit time")
        if conveyor.sample is not None:
            last = site.state(time)
            time = site.at_step_start(ir.select(setting(site, conveyor.sample, 1, "sample"), time, last))
            site.update(last, time)
        site.assign(self.transit_time, time, held=True)
        cause = "its transit time is {value} at time {time}; keep it"
        site.refuse(self.transit_time, lambda time: time < 0, f"{cause} at 0 or more")
        site.refuse(
            self.transit_time, lambda time: site.whole_steps(time) > LONGEST_BELT, f"{cause} under {LONGEST_BELT:,} DTs"
        )
        if conveyor.fifo:
            cause = "a first-in, first-out conveyor whose transit time changes is not supported"
            site.system.must_be_constant[self.transit_time.array] = cause
        # The refusals apply only to runs that read the stored time. Elements that are in step take the first's.
        time = self.transit_time
        if self.drive is not site:
            time = substitute(time, dict.fromkeys(site.loops, ir.ZERO))
        slats = site.whole_steps(time)
        self.drive.assign(self.length, ir.select(slats <= LONGEST_BELT, ir.at_least(1, slats), 1), held=True)
        longest = ir.apply("largest", site.at_step_start(site.greatest(self.length)))
        for phase in (Phase.INITIAL, Phase.UPDATE):
            travel = 0 if self.is_always_tidy else ir.at_least(_LEAST_PERIOD, longest)
            site.system.require_depth(self.extent, travel + longest + 1, phase)
            fitting = self._fitting(longest)
            span = fitting if phase is Phase.INITIAL else ir.at_least(self.span, fitting)
            site.system.add(Assignment(self.span, span, phase=phase))
        self.drive.update(self.reach, ir.at_least(self.length, self.reach))
        return site.at_step_start(ir.select((slats <= LONGEST_BELT) & (time >= 0), 0, ir.NAN))

    def total(self, term: Value) -> Value:
        return ir.total([self.slat], term)

    def levels_if(self, condition: Value) -> Value:
        """A counter over the buffers' levels in use. Its loop is skipped unless some scenario meets the condition."""
        if self.is_always_tidy:
            return self.slat
        return ir.counter(self._fitting(ir.apply("largest", ir.select(condition, self.head + self.reach, 0))))

    def levels_to_update(self, condition: Value) -> Value:
        """As `levels_if`, at the end of a step. Elements that are in step take the loop together."""
        if self.drive is self.site:
            return self.levels_if(condition)
        self.drive.update(is_any := self.drive.new(), self.site.greatest(condition))
        return self.levels_if(is_any)

    def at_level(self, level: Value, value: Value) -> Value:
        """A value for `slat` and `level`, restated for that level of the buffers.

        It is 0 off the belt, where a loop goes only for the sake of other scenarios, and where no NaN may be left.
        """
        if self.is_always_tidy:
            return ir.select(level < self.reach, value, 0)
        slat = level - self.head
        return ir.select((slat >= 0) & (slat < self.reach), substitute(value, {self.level: level, self.slat: slat}), 0)

    def total_if(self, condition: Value, level: Value, term: Value, otherwise: Value) -> Value:
        return ir.select(condition, ir.total([level], self.at_level(level, term)), otherwise)

    def _fitting(self, count: Value) -> Value:
        """Keeps a loop within the buffers. It reads their `need`, which would otherwise be left out of the program."""
        return ir.at_most(ir.at_most(self.extent.need.at(), self.extent.capacity.at()) - 1, count)

    def slats_from_entry(self, fraction: float, length: Value) -> Value:
        """How many slats have their middle within that fraction of the belt."""
        return ir.ceiling(length * fraction - 0.5) if 0 < fraction < 1 else length if fraction else ir.ZERO

    def is_between(self, slat: Value, start: float, end: float, length: Value) -> Value:
        """Slats beyond a belt that has shrunk count as at its entry."""
        started = slat < length - self.slats_from_entry(start, length) if start > 0 else ir.ONE
        return started & (slat >= length - self.slats_from_entry(end, length) if end < 1 else ir.ONE) & (end > 0)

    def slats(self, slat: Value) -> Value:
        """The amount on a slat."""
        if self.is_always_tidy:
            return self.stored(slat)
        level = self.level if slat is self.slat else self.head + slat
        return self._by_stretch(slat, lambda stretch: stretch.amount(lambda buffer: buffer(level)))

    def _by_stretch(self, slat: Value, compute: Callable[[Stretch], Value]) -> Value:
        value = compute(self.stretches[0])
        for stretch in self.stretches[1:]:
            value = ir.select(self.is_between(slat, stretch.start, 1, self.laid), compute(stretch), value)
        return value

    def shift(self, moving: Value) -> None:
        """Moves everything one slat on, and so drops the front one."""
        site = self.site
        self.drive.update(self.laid, self.length)
        for behind, ahead in pairwise(self.stretches):
            level = self.head + self.laid - self.slats_from_entry(ahead.start, self.laid)
            behind.hand_on(ahead, level, moving)
        self.stretches[-1].count(lambda buffer: -buffer(self.head), moving)
        if self.is_always_tidy:
            self._rewind(self.slat, moving)
            return
        # What has left must not stay in memory, all of which a Kalman filter takes for the state.
        for buffer in (self.stored, *self.bases.values()):
            site.update(buffer(self.head), ir.select(moving, 0, buffer(self.head)))
        self.drive.update(self.head, self.head + moving)

    def _rewind(self, level: Value, distance: Value) -> None:
        # Beyond its end a buffer gives its last level, which is always empty.
        for buffer in (self.stored, *self.bases.values()):
            self.site.update(buffer(level), buffer(level + distance), over=level)

    def put(self, slat: Value, amount: Value, *, is_entering: bool = True) -> None:
        """Adds to one slat or, given the counter `self.slat`, to each. Only what `is_entering` adds to the bases."""
        added = {basis: amount * zone.per_slat if is_entering else ir.ZERO for zone, basis in self.bases.items()}
        added[self.stored] = self._by_stretch(slat, lambda stretch: stretch.as_stored(amount, added.__getitem__))
        level = self.head + slat
        for buffer, more in added.items():
            if more is not ir.ZERO:
                self.site.update(buffer(level), buffer(level) + more, over=slat if slat is self.slat else None)
        for stretch in self.stretches:
            stretch.count(added.__getitem__, stretch.holds(slat))

    def end_step(self, is_settled: Value) -> Value:
        """Tidies the belt if that is due, and gives all that is on it."""
        drive = self.drive
        if self.is_always_tidy:
            return self.total(self.stored(self.slat))
        self._rewind(self.levels_if(self.is_due), ir.select(self.is_due, self.head, 0))
        drive.update(self.head, ir.select(self.is_due, 0, self.head))
        longer = ir.at_least(_LEAST_PERIOD, self.period * 2)
        drive.update(self.period, ir.select(longer <= ir.at_least(_LEAST_PERIOD, self.reach), longer, self.period))
        for stretch in self.stretches:
            stretch.recount(is_settled)
        return sum((stretch.amount(stretch.sums.__getitem__) for stretch in self.stretches), ir.ZERO)


class Zone:
    """Where a leak acts. A linear leak takes a fraction of `basis`: the amount that entered its zone, per slat of it.

    `spent` is the sum of its fractions since the leaks were settled. `taken` holds what each slat loses in this step.
    """

    def __init__(self, belt: Belt, leak: Leak) -> None:
        self.start, self.end, self.integers = leak.start, leak.end, leak.integers
        site, first = belt.site, belt.slats_from_entry(leak.start, belt.length)
        self.slat_count = belt.slats_from_entry(leak.end, belt.length) - first
        self.per_slat = site.at_step_start(1 / ir.at_least(1, self.slat_count))
        self.top = site.at_step_start(belt.length - 1 - first)
        self.basis = None if belt.conveyor.exponential_leak else site.buffer(belt.extent)
        self.rebased = leak.start > 0 and not belt.conveyor.leak_from_entry
        self.spent, self.taken = belt.until_tidied(0), site.buffer(belt.extent)


class Stretch:
    """A part of the belt between two edges of zones, all of whose slats have the same leaks.

    `kept` is the share that exponential leaks have left since they were settled. Each buffer has a running sum.
    """

    def __init__(self, belt: Belt, start: float, end: float) -> None:
        self.belt, self.start, self.end = belt, start, end
        self.zones = [zone for zone in belt.zones.values() if zone.start <= start < zone.end]
        self.bases = {zone: zone.basis for zone in self.zones if zone.basis}
        self.kept = belt.until_tidied(1) if self.zones and not self.bases else ir.ONE
        self.sums = {buffer: belt.until_tidied(0) for buffer in (belt.stored, *self.bases.values())}

    def holds(self, slat: Value) -> Value:
        return self.belt.is_between(slat, self.start, self.end, self.belt.laid)

    def _lost(self, read: Callable[[Buffer], Value]) -> Value:
        terms = [read(basis) * zone.spent for zone, basis in self.bases.items() if not self.belt.is_always_tidy]
        return sum(terms, ir.ZERO)

    def amount(self, read: Callable[[Buffer], Value]) -> Value:
        """What the numbers in the buffers stand for, be they those of one slat or the sums."""
        lost = self._lost(read)
        left = read(self.belt.stored) * self.kept - lost
        return ir.select((lost > 0) & (left < lost * _RESIDUE), 0, left)

    def as_stored(self, amount: Value, read: Callable[[Buffer], Value]) -> Value:
        """The inverse of `amount`."""
        return (amount + self._lost(read)) / self.kept

    def count(self, change: Callable[[Buffer], Value], condition: Value) -> None:
        if not self.belt.is_always_tidy:
            for buffer, total in self.sums.items():
                self.belt.site.update(total, total + ir.select(condition, change(buffer), 0))

    def hand_on(self, ahead: Stretch, level: Value, moving: Value) -> None:
        """Passes the slat at that level of the buffers to the next stretch."""
        site, cell = self.belt.site, self.belt.stored(level)

        def read(buffer: Buffer) -> Value:
            return buffer(level)

        self.count(lambda buffer: -read(buffer), moving)
        site.update(cell, ir.select(moving, self.amount(read), cell))
        for zone, basis in ahead.bases.items():
            if zone.rebased and zone.start == ahead.start:
                site.update(read(basis), ir.select(moving, cell * zone.per_slat, read(basis)))
        site.update(cell, ir.select(moving, ahead.as_stored(cell, read), cell))
        ahead.count(read, moving)

    def recount(self, is_settled: Value) -> None:
        """Adds the slats up anew if they were settled, or if a sum is NaN or is far below its peak."""
        belt, site = self.belt, self.belt.site
        for buffer, total in self.sums.items():
            peak = site.state(0)
            # A negative peak marks a sum as stale.
            site.update(peak, ir.select(~is_settled & (abs(total) >= peak * _LEAST_SHARE_OF_PEAK), peak, -1))
            term = ir.select(self.holds(belt.slat), buffer(belt.level), 0)
            site.update(total, belt.total_if(peak < 0, belt.levels_to_update(peak < 0), term, total))
            site.update(peak, ir.at_least(abs(total), peak))
