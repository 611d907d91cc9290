"""A power, an exponential and a logarithm in each step, beside C with glibc's vector maths and JAX's jitted loop."""

import ctypes.util
import importlib.util
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from common import Row, address, best_of, compile_c, duration, require_agreement, time_row

import sd_models as sd

STEPS, DT, FIRST = 500, 0.125, 5.0


def in_c(exponents: np.ndarray, mortalities: np.ndarray) -> Callable[[], np.ndarray] | None:
    if not (shutil.which("cc") and ctypes.util.find_library("mvec")):
        return None
    with tempfile.TemporaryDirectory() as folder:
        library = compile_c(folder, [Path(__file__).with_name("maths.c")], "-ffast-math", libraries=("-lmvec", "-lm"))

    def sweep() -> np.ndarray:
        out = np.empty(len(exponents))
        library.sweep(ctypes.c_long(len(out)), address(exponents), address(mortalities), address(out))
        return out

    return sweep


def in_jax(exponents: np.ndarray, mortalities: np.ndarray) -> Callable[[], np.ndarray] | None:
    if importlib.util.find_spec("jax") is None:
        return None
    is_limited = os.environ.get("SD_MODELS_PROCESSOR") == "x86-64-v3"
    vectors = "--xla_cpu_max_isa=AVX2" if is_limited else "--xla_cpu_prefer_vector_width=512"
    os.environ.update(JAX_PLATFORMS="cpu", JAX_ENABLE_X64="1", PJRT_NPROC="1")
    os.environ["XLA_FLAGS"] = f"--xla_cpu_multi_thread_eigen=false {vectors}"
    import jax
    import jax.numpy as jnp

    @jax.jit
    def sweep(exponent: Any, mortality: Any) -> Any:
        def step(_: int, x: Any) -> Any:
            return x + DT * (x**exponent * jnp.exp(-0.05 * x) - mortality * jnp.log(1 + x))

        return jax.lax.fori_loop(0, STEPS, step, jnp.full_like(exponent, FIRST))

    return lambda: np.asarray(sweep(exponents, mortalities))


def measure() -> Iterator[Row]:
    model = sd.Model(stop=STEPS * DT, dt=DT)
    model.converter("exponent", 0.7)
    model.converter("mortality", 0.5)
    stock = model.stock("x", FIRST)
    model.flow("change", "x^exponent * EXP(-0.05 * x) - mortality * LN(1 + x)", into=stock, non_negative=False)
    scenarios = sd.grid(exponent=np.linspace(0.55, 0.95, 256), mortality=np.linspace(0.2, 0.8, 128))
    columns = [scenarios[name].to_numpy(copy=True) for name in scenarios]
    peers = {"C with glibc's vector maths": (in_c(*columns), 1.5), "JAX": (in_jax(*columns), 1)}
    works = {name: work for name, (work, _) in peers.items() if work}

    def sweep() -> np.ndarray:
        return sd.sweep(model, scenarios, variables=["x"], times="final", workers=1, progress=False)["x"].to_numpy()

    (ours, results), *runs = best_of(5, sweep, *works.values())
    steps, runs_by_peer = len(scenarios) * STEPS, dict(zip(works, runs))
    for name, (_, limit) in peers.items():
        work = "A step with a power, an exponential and a logarithm"
        if name not in works:
            yield Row(work, duration(ours / steps), f"{name} is not installed", "")
            continue
        theirs, their_results = runs_by_peer[name]
        require_agreement(results, their_results, name)
        yield time_row(work, ours / steps, name, theirs / steps, limit)
