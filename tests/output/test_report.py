"""The report, in a real browser, and the other pictures."""

import os
import re
import shlex
import shutil
from xml.etree import ElementTree

import numpy as np
import pytest
from helpers import cli_rules, mine, mixed_table, real_file, write_hdf5
from matplotlib.figure import Figure
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select

import mpimine

HOSTILE = "</script><script>document.title='run'</script><img src=x>\x1b"
QUIET = ["disable-background-networking", "disable-component-update", "disable-sync", "disable-quic", "no-first-run"]


@pytest.fixture(scope="module")
def browser():
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium and chromedriver are not on the PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    for flag in ["headless", "disable-gpu", "window-size=1280,900", *QUIET, *["no-sandbox"] * (os.geteuid() == 0)]:
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser


def open_report(browser, result, folder):
    result.save(folder / "report.html")
    browser.get((folder / "report.html").as_uri())
    assert browser.get_log("browser") == []
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0


def table_of(browser):
    rows = "[...document.querySelectorAll('#rules tbody tr')]"
    return browser.execute_script(f"return {rows}.map(row => [...row.cells].map(cell => cell.textContent))")


def test_the_bank_report_sorts_and_filters(browser, tmp_path):
    open_report(browser, mine(real_file("bank-full.csv")), tmp_path)
    assert ["age >= 59", "y", "2,554", "5.6%", "26.9%", "2.30"] in [row[1:7] for row in table_of(browser)]
    assert len(browser.find_elements(By.CSS_SELECTOR, "figure svg")) == 6
    for is_descending in (True, False):
        browser.find_element(By.XPATH, "//button[text()='rows']").click()
        sizes = [int(row[3].replace(",", "")) for row in table_of(browser)]
        assert sizes == sorted(sizes, reverse=is_descending) and len(set(sizes)) > 20
    browser.find_element(By.ID, "weak").click()
    assert len(table_of(browser)) > len(sizes)
    browser.find_element(By.ID, "words").send_keys("PDAYS")
    Select(browser.find_element(By.ID, "family")).select_by_visible_text("y")
    assert [row[3] for row in table_of(browser)] == ["494", "1,036", "2,263"]
    Select(browser.find_element(By.ID, "kind")).select_by_visible_text("support")
    assert [row[3] for row in table_of(browser)] == ["1,036"]
    browser.find_element(By.CSS_SELECTOR, "#heat tbody td").click()
    assert [(row[1][:16], row[2]) for row in table_of(browser)] == [(f"duration in [{n}", "y") for n in (828, 750, 626)]
    browser.find_elements(By.CSS_SELECTOR, "#heat tbody td[style]")[-1].click()
    assert browser.find_element(By.CSS_SELECTOR, "#picked figcaption b").text.split(" ⇒ ")[0] in [
        row[1] for row in table_of(browser)
    ]
    cells = browser.find_elements(By.CSS_SELECTOR, "#heat tbody td[style]")
    lightness = sorted(
        (float(cell.text), -sum(map(int, re.findall(r"\d+", cell.get_attribute("style"))))) for cell in cells
    )
    assert lightness == sorted(lightness, key=lambda cell: cell[::-1])
    sections = [section.get_attribute("id") for section in browser.find_elements(By.TAG_NAME, "section")]
    assert (sections[0], sections[-1]) == ("findings", "settings")


@pytest.mark.parametrize("search", [mpimine.mine, mpimine.mine_regions, mpimine.mine_subgroups])
def test_on_a_phone_all_fits_and_is_legible(browser, tmp_path, search):
    table = {name * 9: values for name, values in mixed_table(4000).items()}
    metrics = {"width": 375, "height": 700, "deviceScaleFactor": 2, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    try:
        open_report(browser, search(table, holdout=0.2, quiet=True), tmp_path)
        assert browser.execute_script("return document.documentElement.scrollWidth") == 375
        assert min(svg.size["width"] for svg in browser.find_elements(By.CSS_SELECTOR, "figure svg")) * 12 / 350 >= 11
        for name in ("confidence", "lift"):
            box = browser.find_element(By.XPATH, f"//button[text()='{name}']").rect
            assert 0 < box["x"] < box["x"] + box["width"] <= 375
        assert "Held out" in browser.find_element(By.TAG_NAME, "figcaption").text
    finally:
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def test_the_printed_command_can_be_pasted(browser, tmp_path):
    path = write_hdf5(tmp_path / "it's a $table.h5", mixed_table(500))
    result = mine(path, given="few > 1 or `ties` < 0", missing=-7, min_lift=1.1, kinds="gain,support")
    open_report(browser, result, tmp_path)
    words = shlex.split(browser.find_element(By.ID, "command").text)
    assert [rule["low"] for rule in cli_rules(*words[1:])] == [rule.low for rule in result] != []


@pytest.mark.parametrize("search", [mpimine.mine, mpimine.mine_regions, mpimine.mine_subgroups])
def test_plots_work_after_load_and_on_matplotlib(tmp_path, search):
    (result := search(mixed_table(2000), targets="signal", average="few", quiet=True)).save(tmp_path / "r.json")
    loaded = mpimine.load(tmp_path / "r.json")
    for rule in (result.rules[0], result.rules[-1]):
        figure = Figure()
        assert loaded.plot(rule, ax=figure.subplots()).svg == result.plot(rule).svg
        figure.savefig(tmp_path / "plot.png")
        assert any(axis.has_data() for axis in (figure.axes[0], *figure.axes[0].child_axes))


def test_a_range_of_few_rows_is_no_spike():
    result = mine(real_file("bank-full.csv"), numeric="balance", targets="default")
    assert all(">100%<" not in result.plot(rule).svg and ">20%<" in result.plot(rule).svg for rule in result)


@pytest.mark.parametrize("search", [mpimine.mine, mpimine.mine_regions])
def test_a_hostile_name_is_text(browser, tmp_path, search):
    table = mixed_table(2000)
    result = search({HOSTILE: table["normal"], "z": table["few"], HOSTILE + "y": table["signal"]}, holdout=0.2)
    open_report(browser, result, tmp_path)
    assert browser.title != "run" and not browser.find_elements(By.TAG_NAME, "img")
    assert len(browser.find_elements(By.TAG_NAME, "script")) == 2
    assert HOSTILE in table_of(browser)[0][1]
    assert "<script>" not in result._repr_html_() and "&lt;script&gt;" in result._repr_html_()
    assert HOSTILE[:-1] in "".join(ElementTree.fromstring(result.plot().svg).itertext())
    assert "\x1b" not in repr(result)


@pytest.mark.sweep
def test_100_by_100_stays_small(browser, tmp_path):
    rng = np.random.default_rng(0)
    table = {f"attribute number {n}": rng.normal(size=2000) for n in range(100)}
    table |= {f"target number {n}": values + rng.normal(size=2000) > 0.5 for n, values in enumerate(table.values())}
    result = mine(table, buckets=100, holdout=0.2, min_lift=1.05)
    open_report(browser, result, tmp_path)
    assert len(result) == 30_000 and (tmp_path / "report.html").stat().st_size < 5_000_000
    assert len(table_of(browser)) == 100
    assert len(browser.find_elements(By.CSS_SELECTOR, "#heat tbody td[style]")) >= 100


def test_a_report_with_no_rule(browser, tmp_path):
    open_report(browser, mine({"x": [3, 4], "y": [False, False]}, kinds="gain"), tmp_path)
    assert "No rule meets" in browser.find_element(By.TAG_NAME, "main").text


def test_python_draws_the_reports_plot(tmp_path):
    result = mine(mixed_table(3000) | {"flat": np.full(3000, np.inf)})
    result.save(tmp_path / "report.html")
    result.plot().save(tmp_path / "plot.svg")
    assert (tmp_path / "plot.svg").read_text() in (tmp_path / "report.html").read_text()
    for rule in result:
        bins = [g for g in ElementTree.fromstring(result.plot(rule).svg) if g.tag.endswith("}g")]
        chosen = [g[0].text for g in bins if g[1].get("fill") == "#1f6fb2"]
        sizes = [int(tip.split()[-2].replace(",", "")) for tip in chosen]
        if rule.rows > 3000 / 160:  # a quarter of a bin
            assert sum(sizes) == rule.rows
        else:
            assert sum(sizes[1:-1]) < rule.rows <= sum(sizes)


@pytest.mark.parametrize("width", [375, 1280])
def test_a_list_fits_and_names_stay_whole(browser, tmp_path, width):
    rng = np.random.default_rng(0)
    methods = ["Bank transfer (automatic)", "Credit card (automatic)", "Electronic check", HOSTILE]
    table = {"PaymentMethod": rng.choice(methods, 3000), "tenure": rng.integers(0, 72, 3000)}
    table["Churn"] = rng.random(3000) < 0.1 + 0.4 * (table["PaymentMethod"] == HOSTILE) + 0.3 * (table["tenure"] < 6)
    metrics = {"width": width, "height": 700, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    try:
        open_report(browser, mpimine.mine_subgroups(table, simple=True, cover=2, holdout=0.3, quiet=True), tmp_path)
        assert browser.execute_script("return document.documentElement.scrollWidth") <= width
        assert not browser.find_elements(By.CSS_SELECTOR, "img, script")
        labels = " ".join(text.text for text in browser.find_elements(By.CSS_SELECTOR, ".panels svg text"))
        assert all(method in labels for method in methods[:3])
        open_report(browser, mpimine.mine_subgroups(table, holdout=0.3, quiet=True), tmp_path)
        lines = "const r = new Range(); r.selectNodeContents(arguments[0]); return r.getClientRects().length"
        assert browser.execute_script(lines, browser.find_element(By.XPATH, "//td[text()='Churn']")) == 1
    finally:
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
