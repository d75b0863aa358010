"""The report, in a real browser, and the other pictures."""

import os
import shutil
from xml.etree import ElementTree

import numpy as np
import pytest
from helpers import mine, mixed_table, real_file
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
    assert ["age in [59, 95]", "y", "2,554", "5.6%", "26.9%", "2.30"] in [row[1:7] for row in table_of(browser)]
    assert len(browser.find_elements(By.CSS_SELECTOR, "figure svg")) == 8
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
    assert [row[1:3] for row in table_of(browser)] == [["duration in [626, 3366]", "y"]]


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
        assert sum(int(tip.split()[-2].replace(",", "")) for tip in chosen) == rule.rows
