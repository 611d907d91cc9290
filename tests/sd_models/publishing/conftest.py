import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

import sd_models as sd


@pytest.fixture(scope="module")
def browser():
    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if found is None and not os.environ.get("CI"):
        pytest.skip("there is no Chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found, args=["--disable-gpu"])


@pytest.fixture
def decay():
    """With Euler and DT 1, the tank holds 100 * (1 - rate)^t."""
    model = sd.Model("decay", start=0, stop=10, dt=1, time_units="days")
    model.converter("rate", 0.1, range=(0, 1))
    model.flow("drain", "rate * tank", out_of=model.stock("tank", 100))
    model.converter("level", "tank + 0", curve=[(0, 0), (50, 4), (100, 5)])
    return model
