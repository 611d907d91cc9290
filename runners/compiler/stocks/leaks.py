"""What leaks from a conveyor.

A leak's rule is applied to the sums of a whole stretch, unless the step is uneven: then some slat may run dry before
the others, or hold an odd number, or a zone has moved, and the rule is applied to each slat.
"""

from __future__ import annotations

from builder.errors import ModelError
from runners.compiler import ir
from runners.compiler.context.symbols import Symbol
from runners.compiler.ir import Value
from runners.compiler.ir.system import Phase
from runners.compiler.stocks.belts import Belt, Zone
from runners.compiler.stocks.valves import as_seen_by

# An amount is stored divided by the share that is kept, which must not overflow.
_LEAST_KEPT, _MOST_AMOUNT = 1e-100, 1e200


def _is_odd(number: Value) -> Value:
    return ~((number >= 0) & (number < _MOST_AMOUNT))


class Leaks:
    """The leaks of a belt, which `take` in turn. `left` is what those so far leave on the slat `belt.slat`."""

    def __init__(self, belt: Belt) -> None:
        self.belt, site = belt, belt.site
        self.fractions: dict[Zone, Value] = {}
        for flow, zone in belt.zones.items():
            if not 0 <= zone.start <= zone.end <= 1:
                raise ModelError(f"the zone of its leak '{flow.label}' must run forwards within 0 to 1")
            self.fractions[zone] = site.at_step_start(as_seen_by(belt.stock, flow, flow.wanted))
        self.left = self._on_slat = belt.slats(belt.slat)
        self._in_stretch = {stretch: stretch.amount(stretch.sums.__getitem__) for stretch in belt.stretches}
        self._left_in = dict(self._in_stretch)
        # The fractions in force, which are 0 while a leak is shut, and the greatest that each linear one has been.
        self._acting: dict[Zone, Value] = {}
        self._greatest: dict[Zone, Value] = {}
        # For how many more steps the belt may carry what makes a step uneven, and whether this step adds to that.
        self._doubt = site.state(ir.select(belt.total(_is_odd(belt.stored(belt.slat))), belt.length, 0))
        self._adds_doubt = ir.ZERO
        # The sums are first counted as the first step ends.
        self._is_uneven = ir.ONE if belt.is_always_tidy else (self._doubt > 0) | ir.equal(site.step, 0)

    def take(self, flow: Symbol, is_open: Value) -> Value:
        """Gives the flow's rate."""
        belt, site, slat, zone = self.belt, self.belt.site, self.belt.slat, self.belt.zones[flow]
        fraction = self.fractions[zone]
        self._acting[zone] = ir.select(is_open, fraction, 0)
        self._watch(zone)

        def due(left: Value, basis: Value) -> Value:
            return ir.at_most(ir.at_least(0, left), basis * fraction)

        inside = belt.is_between(slat, zone.start, zone.end, belt.length) & is_open
        basis = zone.basis(belt.level) if zone.basis else self._on_slat * site.dt
        taken = ir.select(inside, due(self.left, basis), 0)
        if zone.integers:
            owed = site.state(0)
            wanted = site.at_step_start(owed + belt.total(taken))
            present = site.at_step_start(belt.total(ir.select(inside, self.left, 0)))
            total = site.at_step_start(ir.floor(ir.at_most(present, wanted) + 1e-9))
            taken = ir.select(inside & (total > 0), self.left * total / present, 0)
            site.update(owed, wanted - total)
        else:
            evenly = ir.ZERO
            for stretch, amount in self._in_stretch.items():
                if zone in stretch.zones:
                    basis = stretch.sums[zone.basis] if zone.basis else amount * site.dt
                    lost = ir.select(is_open, due(self._left_in[stretch], basis), 0)
                    self._left_in[stretch] -= lost
                    evenly += lost
            total = belt.total_if(self._is_uneven, belt.levels_if(self._is_uneven), taken, evenly)
        site.assign(zone.taken(slat), ir.select(slat < belt.reach, taken, 0), over=slat, held=True)
        self.left -= taken
        return total / site.dt

    def _watch(self, zone: Zone) -> None:
        """A leak's rate may not depend on the fractions of later leaks, so each adds its own reasons to be uneven."""
        belt, fraction = self.belt, self.fractions[zone]
        has_moved = ~ir.equal(belt.laid, belt.length) if zone.start > 0 or zone.end < 1 else ir.ZERO
        self._adds_doubt |= _is_odd(fraction)
        if zone.basis:
            # No slat runs dry while these add up to at most 1, unless a zone moves and so holds it for longer.
            self._greatest[zone] = belt.site.state(fraction)
            rivals = [each for each in self._greatest if self._fresh_start(each) == self._fresh_start(zone)]
            most = sum(ir.at_least(self.fractions[each], self._greatest[each]) for each in rivals)
            self._adds_doubt |= has_moved | (most > 1 + 1e-15)
        self._adds_doubt = belt.site.at_step_start(self._adds_doubt)
        self._is_uneven = belt.site.at_step_start(self._is_uneven | self._adds_doubt | has_moved)

    def _fresh_start(self, zone: Zone) -> float:
        """The last edge up to the zone from which all leaks take fractions of what has come that far."""
        starts = [each.start for each in self.fractions if each.rebased and each.start <= zone.start]
        return max((at for at in starts if not any(each.start < at < each.end for each in self.fractions)), default=0)

    def drain(self, entering: Value, releases: Value) -> Value:
        """Takes this step's leaks off the belt. Tells whether its sums must be recounted, as once they are settled."""
        belt, site = self.belt, self.belt.site
        if not belt.zones:
            return belt.is_due
        if belt.is_always_tidy:
            site.update(belt.stored(belt.slat), belt.at_level(belt.slat, self.left), over=belt.slat)
            return ir.ONE
        kept, settles = {}, site.new()
        wanted = belt.is_due | self._is_uneven | _is_odd(entering)
        for stretch in belt.stretches:
            if stretch.kept is not ir.ONE:
                kept[stretch] = stretch.kept * (1 - sum(self._acting[zone] for zone in stretch.zones) * site.dt)
                wanted |= kept[stretch] < _LEAST_KEPT
        site.update(settles, wanted)
        level = belt.levels_to_update(settles)
        cell = belt.stored(level)
        site.update(cell, ir.select(settles, belt.at_level(level, self.left), cell), over=level)
        for stretch, share in kept.items():
            site.update(stretch.kept, ir.select(settles, 1, share))
        for zone, greatest in self._greatest.items():
            site.update(zone.spent, ir.select(settles, 0, zone.spent + self._acting[zone]))
            fraction = self.fractions[zone]
            site.update(greatest, ir.select(self._adds_doubt, fraction, ir.at_least(greatest, fraction)))
        waning = ir.at_least(0, self._doubt - releases)
        site.update(self._doubt, ir.select(self._adds_doubt | _is_odd(entering), belt.reach, waning))
        return settles


class Profile:
    """In a steady state, the share of what entered that is still on each slat."""

    def __init__(self, belt: Belt, fractions: dict[Zone, Value]) -> None:
        self.belt, self.fractions = belt, fractions
        self.reaching: dict[Zone, Value] = {}
        for zone in sorted(fractions, key=lambda zone: zone.start):
            self.reaching[zone] = belt.site.keep(self._linear(zone.top)) if zone.rebased else ir.ONE

    def _linear(self, slat: Value) -> Value:
        lost = ir.ZERO
        for zone, share in self.reaching.items():
            passed = ir.clamp(zone.top - slat, 0, zone.slat_count)
            lost += self.fractions[zone] * share * passed * zone.per_slat
        return ir.at_least(0, 1 - lost)

    def left_at(self, slat: Value) -> Value:
        belt = self.belt
        if not belt.conveyor.exponential_leak:
            return self._linear(slat)
        left = ir.ONE
        for stretch in belt.stretches:
            if stretch.zones:
                rate = sum(self.fractions[zone] for zone in stretch.zones)
                first, last = (belt.slats_from_entry(edge, belt.length) for edge in (stretch.start, stretch.end))
                passed = ir.clamp(belt.length - 1 - slat - first, 0, last - first)
                left = left * ir.at_least(0, 1 - rate * belt.site.dt) ** passed
        return left

    def set_bases(self) -> None:
        """Set each linear leak's initial `basis`, working back from the first contents to the amount that entered."""
        belt, slat = self.belt, self.belt.slat
        left = self.left_at(slat)
        entered = ir.select(left > 0, belt.stored(slat) / left, 0)
        for zone, basis in belt.bases.items():
            belt.site.assign(basis(slat), entered * self.reaching[zone] * zone.per_slat, Phase.INITIAL, over=slat)
