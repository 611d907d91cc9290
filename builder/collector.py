"""Python's cycle collector, paused while a model is read or compiled."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_MANY_OBJECTS = 20_000


@contextmanager
def paused_collector() -> Iterator[None]:
    """For work that makes a great many objects and frees few, which the collector would only scan again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
            if gc.get_count()[0] > _MANY_OBJECTS:
                # One scan takes them to the oldest generation. Left alone, they would be scanned twice on their way.
                gc.collect(1)
