"""Vensim's subscript ranges: their elements, their families, and the mappings between them."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

from builder.equations.tree import Name
from builder.errors import Fault, ModelError, did_you_mean
from builder.model.dimensions import Dimension
from builder.names import key
from builder.vensim.parse.entries import DeclaredRange
from builder.vensim.parse.syntax import Invocation, plain


@dataclass(frozen=True, eq=False)
class SubscriptRange:
    """A range may repeat an element, so that a mapping leads many elements to one. It is then no dimension."""

    name: str
    names: tuple[str, ...]

    @cached_property
    def keys(self) -> tuple[str, ...]:
        return tuple(map(key, self.names))

    @cached_property
    def positions(self) -> dict[str, int]:
        return {element: position for position, element in enumerate(self.keys)}

    @cached_property
    def subscripts(self) -> dict[str, Name]:
        """How our equations name each element."""
        return {element: Name((name,)) for element, name in zip(self.keys, self.names)}

    @cached_property
    def as_subscript(self) -> Name:
        return Name((self.name,))

    @property
    def repeats(self) -> bool:
        return len(self.positions) < len(self.keys)

    def holds(self, elements: Collection[str]) -> bool:
        return all(map(self.positions.__contains__, elements))


class _Mapping(dict[str, str]):
    """`source` may stand on the right where `target` is on the left. It maps the latter's elements to the former's.

    An element that `target` repeats has several partners, and is left out.
    """

    def __init__(
        self, source: SubscriptRange, target: SubscriptRange, pairs: Iterable[tuple[str, str]], *, backwards: bool
    ) -> None:
        self.source, self.target, self.backwards = source, target, backwards
        partners: dict[str, set[str]] = {}
        for element, partner in pairs:
            partners.setdefault(element, set()).add(partner)
        super().__init__((element, found.pop()) for element, found in partners.items() if len(found) == 1)

    def __missing__(self, element: str) -> str:
        cause = f"'{self.target.name}' repeats '{element}', so it stands for several elements of '{self.source.name}'"
        raise ModelError(f"{cause}; take it out with :EXCEPT:, and give it an equation of its own")


@lru_cache(maxsize=100_000)
def subscript_key(subscript: str) -> str:
    return key(plain(subscript.removesuffix("!")))


class Ranges:
    """`read` gives the elements of a range that lies in a spreadsheet, and `fresh` an unused name like a given one."""

    def __init__(
        self, declared: Sequence[DeclaredRange], read: Callable[[Invocation], list[str]], fresh: Callable[[str], str]
    ) -> None:
        self.by_key: dict[str, SubscriptRange] = {}
        self._declared = {subscript_key(declaration.name): declaration for declaration in declared}
        self._read, self._fresh = read, fresh
        self._mappings: list[_Mapping] = []
        self.family, self.mapped = cache(self._family), cache(self._mapped)
        self._made: list[SubscriptRange] = []
        for step in (self._expand, self._add_mappings):
            faults: list[Fault] = []
            for declaration in declared:
                try:
                    step(declaration)
                except ModelError as error:
                    faults += [fault.at(plain(declaration.name), line=declaration.line) for fault in error.faults]
            if faults:
                raise ModelError(faults)
        self.spellings = {key(name): name for span in self.by_key.values() for name in span.names}

    def _expand(self, declared: DeclaredRange, above: tuple[str, ...] = ()) -> SubscriptRange:
        name, parts = subscript_key(declared.name), declared.parts
        if name in above:
            raise ModelError("the subscript range contains itself")
        if declared is not self._declared[name]:
            raise ModelError("the subscript range is defined twice")
        if name not in self.by_key:
            if isinstance(parts, Invocation):
                parts = tuple(self._read(parts))
            elif isinstance(parts, str):
                if subscript_key(parts) not in self._declared:
                    raise ModelError(f"unknown subscript range '{parts}'")
                parts = (parts,)
            names: list[str] = []
            for part in parts:
                inner = self._declared.get(subscript_key(part))
                names += self._expand(inner, (*above, name)).names if inner else [plain(part)]
            Dimension.of(plain(declared.name), list({key(element): element for element in names}.values()))
            self.by_key[name] = SubscriptRange(plain(declared.name), tuple(names))
        return self.by_key[name]

    def _add_mappings(self, declared: DeclaredRange) -> None:
        source = self.by_key[subscript_key(declared.name)]
        # A copy of a range is mapped to its original.
        mappings = [(declared.parts, ())] if isinstance(declared.parts, str) else declared.mappings
        for name, order in mappings:
            target = self.by_key.get(subscript_key(name))
            if target is None:
                raise ModelError(f"it is mapped to the unknown subscript range '{name}'")
            if not order:
                parts = self._declared[subscript_key(name)].parts
                order = parts if len(source.keys) != len(target.keys) and isinstance(parts, tuple) else target.names
            groups = [span.keys if (span := self.find(part)) else (subscript_key(part),) for part in order]
            if len(groups) != len(source.keys):
                groups = [(element,) for group in groups for element in group]
            pairs = [(element, origin) for origin, group in zip(source.keys, groups) for element in group]
            if len(groups) != len(source.keys) or dict(pairs).keys() != target.positions.keys():
                raise ModelError(f"its elements do not pair up with those of '{name}', to which it is mapped")
            self._mappings.append(_Mapping(source, target, pairs, backwards=False))
            if len(source.keys) == len(target.keys):
                self._mappings.append(_Mapping(target, source, [pair[::-1] for pair in pairs], backwards=True))

    def find(self, subscript: str) -> SubscriptRange | None:
        return self.by_key.get(subscript_key(subscript))

    def elements(self, subscript: str) -> tuple[str, ...]:
        """The keys of the elements that a range or a single element stands for."""
        if span := self.find(subscript):
            return span.keys
        if subscript_key(subscript) not in self.spellings:
            known = [*self.spellings.values(), *(span.name for span in self.by_key.values())]
            raise ModelError(f"unknown subscript '{subscript}'{did_you_mean(subscript, known)}")
        return (subscript_key(subscript),)

    def _family(self, elements: tuple[str, ...]) -> SubscriptRange:
        """The first of the largest ranges that hold the elements. As numbers, they are their positions in it."""
        holders = [span for span in self.by_key.values() if span.holds(elements)]
        if not holders:
            raise ModelError("its equations use elements of different subscript ranges in one place")
        return max(holders, key=lambda span: (len(span.positions), not span.repeats))

    def _mapped(
        self, right: SubscriptRange, lefts: tuple[SubscriptRange, ...]
    ) -> tuple[SubscriptRange, dict[str, str]]:
        """The range among `lefts` that `right` is mapped to, and the element of `right` for each of its elements."""
        found: list[tuple[tuple[bool, bool, int], SubscriptRange, dict[str, str]]] = []
        for left in lefts:
            for link in self._mappings:
                if not link.target.holds(left.keys):
                    continue
                partners = [link[element] for element in left.keys if element in link]
                if right.holds(partners or link.source.keys):
                    found.append(((link.source is not right, link.target is not left, link.backwards), left, link))
            if left.keys == right.keys:
                found.append(((True, True, 2), left, dict(zip(left.keys, left.keys))))
        best = [(left, elements) for rank, left, elements in found if rank == min(match[0] for match in found)]
        if len({(left, tuple(map(elements.get, left.keys))) for left, elements in best}) != 1:
            how = "is mapped in more than one way to the ranges" if best else "is not, and is not mapped to, a range"
            raise ModelError(f"the subscript range '{right.name}' {how} on the left side")
        return best[0]

    def axis(self, subscripts: Sequence[str], covered: set[str], taken: Collection[SubscriptRange]) -> SubscriptRange:
        """A range of just the covered elements, if possible one of `subscripts`. Other axes use the `taken` ones."""
        named = [span for subscript in subscripts if (span := self.find(subscript))]
        for span in (*named, *self.by_key.values(), *self._made):
            if span not in taken and span.positions.keys() == covered and not span.repeats:
                return span
        family = self.family(tuple(sorted(covered)))
        return self._make(family, tuple(name for name in dict.fromkeys(family.names) if key(name) in covered))

    def distinct(self, span: SubscriptRange, taken: Collection[SubscriptRange]) -> SubscriptRange:
        """The range itself or, if it is taken, one with the same elements in the same order."""
        if span.repeats:
            raise ModelError(f"the subscript range '{span.name}' repeats an element, so no array can run over it")
        twins = (twin for twin in (span, *self.by_key.values(), *self._made) if twin.keys == span.keys)
        return next((twin for twin in twins if twin not in taken), None) or self._make(span, span.names)

    def _make(self, family: SubscriptRange, names: tuple[str, ...]) -> SubscriptRange:
        self._made.append(
            SubscriptRange(self._fresh(f"{family.name} {'copy' if names == family.names else 'part'}"), names)
        )
        return self._made[-1]

    def dimensions(self) -> dict[str, Dimension]:
        spans = (span for span in (*self.by_key.values(), *self._made) if not span.repeats)
        return {key(span.name): Dimension.of(span.name, span.names) for span in spans}
