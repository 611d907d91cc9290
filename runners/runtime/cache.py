"""A small cache for what is slow to make."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

from builder.collector import paused_collector

T = TypeVar("T")


class LruCache(Generic[T]):
    """The last few things made, by key. Unlike functools.lru_cache, the key need not be what they are made from."""

    def __init__(self, size: int) -> None:
        self.size, self.lock = size, threading.RLock()
        self.items: OrderedDict[Hashable, T] = OrderedDict()

    def find(self, key: Hashable) -> T | None:
        return self.items.get(key)

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        with self.lock:
            if key not in self.items:
                with paused_collector():
                    self.items[key] = make()
                if len(self.items) > self.size:
                    self.items.popitem(last=False)
            self.items.move_to_end(key)
            return self.items[key]
