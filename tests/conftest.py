import os
import shutil
from pathlib import Path
from typing import NamedTuple

import matplotlib
import pandas as pd
import pytest
from hypothesis import settings

import sd_models as sd
from runners.engines.native.kernel import Kernels
from sd_models.cli import main

matplotlib.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")
# Else Python would stand in for the native engine in a process's first runs, and be compared with itself.
Kernels.seconds_waited = float("inf")

CORPUS = Path(__file__).resolve().parents[2] / "shared" / "corpus"
# Every other case of the corpus must run.
REFUSED_CASES = (
    # Each lacks an equation or a macro, or is not well-formed XML.
    "incomplete/*",
    # Its linked data is absent, and the file holds no values to use instead.
    "missing-links/frida-clim--frida-clim",
    # It changes its start time and its time step during the run.
    "test-models-vensim/control_vars--test_control_vars",
)
CASES = sorted(path for path in CORPUS.glob("*/*/model.*") if path.suffix in (".stmx", ".itmx", ".xmile", ".mdl"))
REFUSED = [path for path in CASES if any(map(path.parent.match, REFUSED_CASES))]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Gives the marker `corpus` to each test that uses the fixture of that name, directly or through another."""
    for item in items:
        if "corpus" in item.fixturenames:
            item.add_marker("corpus")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """The tests keep their machine code out of the user's own cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SD_MODELS_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def corpus():
    """The folder of public model files, which lies beside the project."""
    if not CORPUS.is_dir():
        pytest.skip("the corpus is absent")
    return CORPUS


@pytest.fixture(params=[path for path in CASES if path not in REFUSED], ids=lambda path: path.parent.name)
def running_case(request, corpus):
    """The path of each model of the corpus that must run, in turn."""
    return request.param


@pytest.fixture(params=REFUSED, ids=lambda path: path.parent.name)
def refused_case(request, corpus):
    """The path of each model of the corpus that must be refused, in turn."""
    return request.param


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if found is None and not os.environ.get("CI"):
        pytest.skip("there is no Chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found, args=["--disable-gpu"])


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Runs the command line in this process."""

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main(arguments)
        return Outcome(ended.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def run_both():
    """Runs a model on the native and Python engines, which must agree to the last bit."""

    def run(model, overrides=None, **settings):
        native = sd.run(model, overrides, **settings)
        pd.testing.assert_frame_equal(native, sd.run(model, overrides, engine="python", **settings), check_exact=True)
        return native

    return run


@pytest.fixture
def xmile(tmp_path):
    """Writes a file around the given variables, and gives its path."""

    def write(variables, *, before="", after="", stop=4, dt=1, method="Euler", name="model.stmx", product="<product/>"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(
            '<?xml version="1.0" encoding="utf-8"?>\n'
            '<xmile version="1.0" xmlns="http://docs.oasis-open.org/xmile/ns/XMILE/v1.0" '
            f'xmlns:isee="http://iseesystems.com/XMILE"><header><vendor>test</vendor>{product}</header>\n'
            f'<sim_specs method="{method}"><start>0</start><stop>{stop}</stop><dt>{dt}</dt></sim_specs>{before}\n'
            f"<model><variables>\n{variables}\n</variables></model>{after}</xmile>",
            encoding="utf-8",
        )
        return path

    return write


@pytest.fixture
def run_notebook(tmp_path, monkeypatch):
    """Runs a notebook in a new kernel and an empty folder, and gives each code cell with its number of pictures."""
    from nbclient import NotebookClient

    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("PYTHONPATH", str(Path(sd.__file__).parents[1]))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))

    def pictures(cell):
        return sum(any(kind.startswith("image/") for kind in output.get("data", ())) for output in cell.outputs)

    def run(notebook):
        NotebookClient(notebook, kernel_name="python3", resources={"metadata": {"path": str(tmp_path)}}).execute()
        return [(cell.source, pictures(cell)) for cell in notebook.cells if cell.cell_type == "code"]

    return run


@pytest.fixture
def sketched(tmp_path):
    """A copy of a small Vensim file with two views, a hidden variable, an undrawn one and custom graphs."""
    return Path(shutil.copy(Path(__file__).with_name("town.mdl"), tmp_path))
