import numpy as np
import pytest

from runners.engines.native.kernel import Variant


@pytest.fixture(scope="session")
def run_variant():
    """Runs scenarios on the native engine with the given lanes and optimiser level, not those that it would choose."""

    def run(simulation, values, lanes, level, threaded=False):
        out, loaded = np.empty((len(values), len(simulation.steps), len(simulation.columns))), simulation._loaded
        job = loaded.job(np.asarray(values, dtype=float), None, simulation.steps, simulation.output_slots, out)
        inputs = None if threaded else frozenset(job.input_slots.tolist())
        loaded.runner._run_chunk(loaded.runner.native.get(Variant(lanes, level, threaded, inputs)), job)
        return out

    return run
