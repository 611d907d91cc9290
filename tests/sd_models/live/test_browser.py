import os
import shutil
from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

import sd_models as sd
from sd_models.live.server import serving
from sd_models.live.session import Session

DAYS = np.arange(11)
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if found is None and not os.environ.get("CI"):
        pytest.skip("there is no Chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found, args=["--disable-gpu"])


@pytest.fixture
def visit(browser):
    """Opens a file's page. A script error, a breach of the policy or a request to elsewhere fails the test."""
    problems = []
    with ExitStack() as stack:

        def open_page(file, width=1300):
            address = stack.enter_context(serving(Session(file)))
            page = stack.enter_context(browser.new_page(viewport={"width": width, "height": 800}))
            page.on("pageerror", lambda error: problems.append(error))
            page.on("console", lambda note: "Content Security Policy" in note.text and problems.append(note.text))
            page.on("request", lambda request: address in request.url or problems.append(request.url))
            page.goto(address)
            page.wait_for_selector("#diagram svg")
            return page

        yield open_page
    assert not problems


def lines(page, chart="#charts .plot"):
    """What the chart library holds, once the page has caught up. The current run is last."""
    page.wait_for_selector("#charts[aria-busy=false]")
    return np.array(page.locator(chart).first.evaluate("plot => plot.uplot.data"), dtype=float)[1:]


def save_download(page, label, path):
    with page.expect_download() as download:
        page.get_by_role("button", name=label).click()
    download.value.save_as(path)
    return path


def test_a_slider_moves_the_chart_and_a_pinned_run_is_downloaded(visit, file, tmp_path, cli):
    page = visit(file)
    assert lines(page)[-1] == pytest.approx(100 * 0.9**DAYS)
    slider = page.get_by_role("slider", name="rate")
    box = slider.bounding_box()
    page.mouse.move(box["x"] + 0.12 * box["width"], box["y"] + box["height"] / 2)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.5 * box["width"], box["y"] + box["height"] / 2, steps=8)
    assert lines(page) == pytest.approx(np.array([100 * 0.9**DAYS, 100 * 0.5**DAYS]))
    page.mouse.up()
    page.get_by_role("button", name="Pin run").click()
    expect(page.locator("#pins")).to_contain_text("rate = 0.5")
    slider.fill("0.2")
    expected = {"Run 1": 100 * 0.5**DAYS, "Current": 100 * 0.8**DAYS}
    assert lines(page) == pytest.approx(np.array(list(expected.values())))
    expect(page.locator("#charts .legend")).to_contain_text("Current10.737")
    scenarios = save_download(page, "Scenarios", tmp_path / "scenarios.toml")
    assert cli("sweep", file, "--scenarios", scenarios, "-o", tmp_path / "swept.csv").status == 0
    for path in (save_download(page, "Charts as CSV", tmp_path / "charts.csv"), tmp_path / "swept.csv"):
        table = pd.read_csv(path, index_col="scenario")
        assert set(table.loc["Run 1", "rate"]) == {0.5}
        for name, values in expected.items():
            assert table.loc[name, "tank"].to_numpy() == pytest.approx(values)


def test_the_keyboard_is_enough_in_a_narrow_window(visit, file):
    page = visit(file, width=360)
    page.get_by_role("slider", name="rate").press("ArrowRight")
    assert lines(page)[-1] == pytest.approx(100 * 0.89**DAYS)
    for key in ("Tab", "ControlOrMeta+a", "1", ".", "5", "Enter"):
        page.keyboard.press(key)
    assert lines(page)[-1] == pytest.approx(100 * (-0.5) ** DAYS)
    page.get_by_role("button", name="Fit").press("Tab")
    for _ in range(4):
        if page.evaluate("document.activeElement.dataset.name") != "level":
            page.keyboard.press("ArrowRight")
    page.keyboard.press("Enter")
    expect(page.locator("#inspector")).to_contain_text("GRAPH(tank)")
    assert lines(page, "#inspector .curve .plot")[-1].tolist() == [0, 4, 5]
    assert lines(page, "#inspector [data-chart] .plot")[-1][:3].tolist() == [5, 0, 2]
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.keyboard.press("Escape")
    expect(page.locator("#inspector")).to_be_hidden()


def test_a_run_that_blows_up_keeps_its_scale_and_says_so(visit, file):
    page = visit(file)
    page.get_by_label("Value of rate").fill("-1e40")
    page.keyboard.press("Enter")
    # The tank holds about 10^(2 + 40 t), which no float can at time 8.
    expect(page.locator("#charts .legend")).to_contain_text("No finite value at time 8")
    labels = page.locator("#charts .plot").evaluate("plot => plot.uplot.axes[1]._values")
    assert "1e282" in labels


def test_the_page_follows_the_file(visit, file, decay):
    page = visit(file)
    page.get_by_role("slider", name="rate").fill("0.2")
    file.write_text("<xmile>", encoding="utf-8")
    expect(page.get_by_role("alert")).to_contain_text("broken XML")
    assert lines(page)[-1] == pytest.approx(100 * 0.8**DAYS)
    decay["tank"].equation, decay.stop = 50, 5
    sd.save(decay, file)
    expect(page.locator("#specs")).to_contain_text("0 to 5 days")
    expect(page.get_by_role("alert")).to_be_empty()
    assert lines(page)[-1] == pytest.approx(50 * 0.8 ** DAYS[:6])


def test_modules_arrays_search_and_markup(visit, tmp_path):
    markup = "<img src=x onerror=alert(1)> & $x$"
    herd = sd.Model("herd")
    herd.dimension("site", 12)
    herd.converter("births", list(range(12)), dimensions=["site"])
    herd.flow("born", "births", into=herd.stock("deer", 0, dimensions=["site"]))
    model = sd.Model(markup, stop=3, time_units=markup)
    model.converter(markup, 1, doc=markup, units=markup)
    model.module("herd", herd)
    sd.save(model, tmp_path / "herd.stmx")
    page = visit(tmp_path / "herd.stmx")
    page.get_by_role("button", name=markup).first.click()
    expect(page.locator("#inspector .doc")).to_have_text(markup)
    expect(page.locator("h1")).to_have_text(markup)
    assert page.locator("img").count() == 0
    page.get_by_role("searchbox").fill("BIRTHS [12")
    page.get_by_role("slider").fill("20")
    page.get_by_label("Elements of herd.deer").select_option("herd.deer[12]")
    assert lines(page).tolist() == [[0, 11, 22, 33], [0, 20, 40, 60]]
    page.get_by_role("button", name="Module herd").click()
    page.locator('[data-name="herd.born"] text').first.click()
    page.get_by_role("button", name="Add to charts").click()
    assert lines(page, '#charts [data-chart="herd.born"] .plot')[:, 0].tolist() == [0, 1, 2, 3, 4, 5]


def test_a_view_is_chosen_by_its_title_or_by_finding_a_variable(visit, sketched):
    page = visit(sketched)
    chooser = page.get_by_label("View", exact=True)
    expect(chooser.locator("option")).to_have_text(["People", "Money & <b>", "Other variables"])
    chooser.select_option("Money & <b>")
    expect(page.locator('#diagram [data-name="Fund"]')).to_be_visible()
    # This view has only a shadow of it.
    page.fill("#find", "population")
    page.press("#find", "Enter")
    expect(chooser).to_have_value("People")
    expect(page.locator("#diagram .selected")).to_have_attribute("data-name", "Population")


def test_labels_are_clean_while_requests_keep_their_spelling(visit, tmp_path):
    model = sd.Model(stop=2)
    model.dimension("age_class", ["young_ones", "old_ones"])
    model.converter("lynx _rate", 0.5)
    model.stock("wild_lynx", 8, dimensions=["age_class"])
    model.flow("lynx _births", "wild_lynx * lynx_rate", into="wild_lynx")
    sd.save(model, tmp_path / "lynx.stmx")
    page = visit(tmp_path / "lynx.stmx")
    page.get_by_label("Value of lynx rate").fill("1")
    page.get_by_label("Value of lynx rate").press("Enter")
    page.get_by_role("button", name="Pin run").click()
    expect(page.locator("#pins")).to_contain_text("lynx rate = 1")
    page.locator('#diagram [data-name="lynx _births"]').dispatch_event("click")
    expect(page.locator("#inspector h2")).to_have_text("lynx births")
    assert lines(page)[-1].tolist() == [8, 16, 32]
    expect(page.locator("#page")).to_be_hidden()
    labels = page.locator("button, h2, option, .legend, .hint, #diagram text").all_text_contents()
    assert "[young ones]" in labels
    assert not [label for label in labels if "_" in label]
