"""The run of a large model, kept on disk, so that a later process need not parse, lower or link the model again.

An entry holds JSON and arrays, never a pickle. It lies beside the machine code, and is trusted by the same rules.
"""

from __future__ import annotations

import io
import json
import sys
import time
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np

import builder
import runners
from builder.model.data import ModelData
from builder.model.scopes import Scope
from runners.engines.kernel import Job
from runners.engines.native import disk_cache
from runners.runtime.batch_runner import in_threads
from runners.runtime.prepared import PreparedFunction, with_flag

_FEWEST_VARIABLES = 500
_SECONDS_WORTH_KEEPING = 0.1
# A larger program would push all else out of the cache.
_MOST_SLOTS = 1_000_000


class Results(NamedTuple):
    """`values` are by time and column."""

    values: np.ndarray
    times: np.ndarray
    columns: list[str]
    stocks: list[str]
    warnings: list[str]


class StoredRun:
    """The entry for one request. It serves any numbers for the overrides that the request names."""

    def __init__(self, key: str) -> None:
        self._key, self._asked_at = key, time.process_time()

    @classmethod
    def of(cls, model: ModelData, request: object) -> StoredRun | None:
        """`request` must show all that decides the run. None if no such run is ever kept."""
        models = [*(scope.model for scope in Scope.of(model).all_scopes()), *(macro.body for macro in model.macros)]
        is_large = sum(len(part.variables) for part in models) >= _FEWEST_VARIABLES
        if not (is_large and disk_cache.is_on() and _software()):
            return None
        try:
            from runners.engines.native.machine_code import cache_key
        except (ImportError, OSError):
            # The engine will say what is missing.
            return None
        # A warning names a file and a line.
        places = [tuple(variable.place) for part in models for variable in part]
        places += [tuple(macro.place) for macro in model.macros]
        return cls(cache_key(ascii((_software(), request, places))))

    def is_worth_it(self) -> bool:
        """Whether the work since the entry was asked for took long enough. After an edit it is mostly too brief."""
        return time.process_time() - self._asked_at >= _SECONDS_WORTH_KEEPING

    def keep(self, function: PreparedFunction, results: Results) -> None:
        """Keeps a function that has just given those results. Their values are not kept."""
        loaded, runner, layout = function.loaded, function.loaded.runner, function.loaded.runner.program.layout
        kernels = [kernel for kernel in runner.native.compiled.values() if kernel.lanes == 1]
        if loaded.compiled.clock.is_adaptive or not kernels or len(runner.program.image) > _MOST_SLOTS:
            return
        if not _is_finite(results.values):
            return
        # A single run's key is 0, which the image holds already.
        image, (order, input_slots) = loaded.image(), loaded.placed_inputs
        kernel, arrays = kernels[-1].as_data()
        header = {
            "kernel": kernel,
            "slot_count": layout.size_buffers(image, runner.capacities),
            "order": order,
            "input_slots": input_slots,
            "needs": [layout.first_slot[extent.need] for extent in layout.extents],
            "capacities": [layout.first_slot[extent.capacity] for extent in layout.extents],
            "columns": results.columns,
            "stocks": results.stocks,
            "warnings": results.warnings,
        }
        arrays |= {"header": np.frombuffer(json.dumps(header).encode(), np.uint8), "image": image}
        arrays |= {"steps": function.steps, "times": results.times}
        arrays["outputs"] = with_flag(runner.program, function.outputs)
        np.savez(content := io.BytesIO(), **arrays)  # type: ignore[arg-type]
        disk_cache.write(self._key, content.getvalue())

    def run(self, numbers: list[float]) -> Results | None:
        """None if nothing is kept, or if these numbers need a deeper buffer, or lead to a refusal or a NaN."""
        from runners.engines.native.kernel import NativeKernel

        if not (content := disk_cache.read(self._key)):
            return None
        arrays = dict(np.load(io.BytesIO(content), allow_pickle=False))
        header = json.loads(arrays["header"].tobytes())
        steps, outputs, width = arrays["steps"], arrays["outputs"], len(header["columns"])
        inputs, slots = np.array([numbers], float)[:, header["order"]], np.array(header["input_slots"], np.int64)
        out, stop = np.empty((1, len(steps), len(outputs))), np.zeros(1, dtype=np.int64)
        job = Job(arrays["image"], header["slot_count"], inputs, slots, len(slots), steps, outputs, out, stop)
        (shared,) = in_threads([NativeKernel.from_data(header["kernel"], arrays).bind(job)], 1, stop)
        is_refused = out[0, -1, width:].any()
        is_too_shallow = (shared[header["needs"]] > shared[header["capacities"]]).any()
        if is_refused or is_too_shallow or not _is_finite(out):
            return None
        return Results(out[0, :, :width], arrays["times"], header["columns"], header["stocks"], header["warnings"])


def _is_finite(values: np.ndarray) -> bool:
    with np.errstate(all="ignore"):
        return bool(np.isfinite(values.sum()))


@cache
def _software() -> str | None:
    """Tells this code from any other. None if a file has changed since the process began to use it."""
    files = [file for package in (builder, runners) for file in sorted(Path(package.__path__[0]).rglob("*.py"))]
    libraries = [Path(spec.origin) for spec in map(find_spec, ("numpy", "scipy")) if spec and spec.origin]
    statuses = {file: file.stat() for file in files + libraries}
    if not files or any(status.st_mtime > builder.IMPORTED_AT for status in statuses.values()):
        return None
    return ascii([sys.version, *[(str(file), own.st_size, own.st_mtime_ns) for file, own in statuses.items()]])
