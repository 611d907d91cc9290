"""A process leaves its first brief runs to Python, so that it need not start LLVM for them."""

import subprocess
import sys

import pytest

START = """
import sd_models as sd
from runners.engines.native import kernel

def run(model, **settings):
    print(sd.run(model, **settings)["deer"].iloc[-1], kernel._driver.cache_info().currsize > 0)

model = sd.Model(stop=10, dt=1)
model.flow("births", "deer", into=model.stock("deer", 1))
"""


def printed(script):
    return subprocess.check_output([sys.executable, "-c", START + script], text=True).splitlines()


def test_a_brief_run_needs_no_machine_code_until_it_is_repeated():
    assert printed("run(model); run(model)") == ["1024.0 False", "1024.0 True"]


def test_many_brief_runs_earn_machine_code():
    lines = printed("for stop in range(1, 200): run(model, stop=stop)")
    assert lines[0] == "2.0 False" and lines[-1] == f"{2.0**199} True"


@pytest.mark.parametrize(
    "script",
    [
        "model['births'] = '0 * deer + PULSE(1023, 1, 0)'; run(model, stop=200_000)",
        "sd.cross_check(model, engines=['native', 'python']); run(model)",
    ],
)
def test_a_long_run_and_a_comparison_of_engines_are_in_machine_code(script):
    assert printed(script) == ["1024.0 True"]
