"""A model's variables in a form that makes each of many renames or deletions as quick as in a small model."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, ItemsView, Iterable, Iterator, KeysView, Mapping, MutableMapping, ValuesView
from itertools import count
from typing import Any, TypeVar

V = TypeVar("V")


class Indexed(MutableMapping[str, V]):
    """Its values can be found by the names that they use, and can change their keys without moving.

    A dict cannot put a new key in an old one's place. So each key has a rank, and iteration goes over a sorted copy.
    """

    def __init__(self, items: Mapping[str, V], names_in: Callable[[V], Iterable[str]]) -> None:
        self._values, self._names_in, self._next_rank = dict(items), names_in, count()
        self._ranks = dict(zip(items, self._next_rank))
        self._sorted: dict[str, V] | None = None
        # Both hold values by their ids.
        self._users: dict[str, dict[int, V]] = defaultdict(dict)
        self._changed = {id(value): value for value in items.values()}

    def note_change(self, value: V) -> None:
        self._changed[id(value)] = value

    def using(self, names: Iterable[str]) -> Iterable[V]:
        """The values that use any of the names. Some that once did may be among them, even ones that are taken out."""
        if self._changed:
            for identity, value in self._changed.items():
                for used in self._names_in(value):
                    self._users[used][identity] = value
            self._changed = {}
        found: dict[int, V] = {}
        for name in names:
            found |= self._users.get(name, ())
        return found.values()

    def take(self, key: str) -> tuple[int, V]:
        """Remove the value, and give it with its rank."""
        self._sorted = None
        return self._ranks.pop(key), self._values.pop(key)

    def put(self, key: str, rank: int, value: V) -> None:
        self._values[key], self._ranks[key], self._sorted = value, rank, None
        self.note_change(value)

    def __getitem__(self, key: str) -> V:
        return self._values[key]

    def __setitem__(self, key: str, value: V) -> None:
        self.put(key, self._ranks.get(key, next(self._next_rank)), value)

    def __delitem__(self, key: str) -> None:
        self.take(key)

    def __len__(self) -> int:
        return len(self._values)

    def _in_order(self) -> dict[str, V]:
        if self._sorted is None:
            self._sorted = {key: self._values[key] for key in sorted(self._ranks, key=self._ranks.__getitem__)}
        return self._sorted

    def __iter__(self) -> Iterator[str]:
        return iter(self._in_order())

    def keys(self) -> KeysView[str]:
        return self._in_order().keys()

    def values(self) -> ValuesView[V]:
        return self._in_order().values()

    def items(self) -> ItemsView[str, V]:
        return self._in_order().items()

    def __reduce__(self) -> tuple[Any, ...]:
        """Ids mean nothing in a copy, so that is a plain dict."""
        return dict, (), None, None, iter(self.items())
