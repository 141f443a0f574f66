import base64
import html
import io
import json
import os
import re
import shutil

import pandas as pd
import pytest
from bundled import study_for
from reports import breeders_page, text_in
from selenium import webdriver
from studies import breeders, breeders_fit, entries, quick_fit, quietly

import resight as rs
from resight.api.catalogue import bundled
from resight.api.result import assessment_of
from resight.report.html.pages import report_page

SCRIPT, MATHS = "<script>alert(1)</script>", r"$x_1$ $\nonsense$"


def test_report_prints_the_predictions_and_its_own_model(tmp_path):
    fit = breeders_fit()
    page = breeders_page()
    draws = fit.predict("breeding", state="breeder")
    median, lower, upper = draws.quantile([0.5, 0.025, 0.975]).values
    assert (
        f"<th>Breeders</th><td>{median:.3f}</td><td>{lower:.3f} to {upper:.3f}</td><td>{draws.std():.3f}</td>" in page
    )
    assert re.findall("<h2.*?>(.*?)<", page) == [
        "Contents",
        "Estimates",
        "Checks",
        "Data",
        "Methods",
        "To repeat this run",
    ]
    assert all(f'id="{target}"' in page for target in re.findall('href="#(.*?)"', page))
    assert "Simulated data" in page and "passes all 9 checks" in text_in(page, "verdict")
    assert all(
        words in text_in(page, "methods")
        for words in ("simulated records of 360", "zero-inflated binomial", "HalfNormal(1)", "2 chains of 500")
    )
    (tmp_path / "model.toml").write_text(text_in(page, "model"))
    assert rs.load_model(tmp_path / "model.toml", breeders()).parameters.equals(fit.model.parameters)


def test_verdict_on_a_short_binomial_fit_of_zero_inflated_data(tmp_path, blank_images):
    quick_fit(rs.BreedingModel(breeders()), draws=50).report(tmp_path / "report.html")
    cautions = text_in((tmp_path / "report.html").read_text(), "cautions")
    assert re.match(r"(?s)\s*The sampler did not converge.*The model does not fit.*zero_inflated_binomial", cautions)


def test_the_report_counts_the_rows_set_aside_and_calls_a_constant_so(tmp_path, blank_images):
    histories = ["1101", "1010", "0110", "1111", "0100", "0011"] * 8 + ["0000"] * 3
    quietly(rs.load_model("cjs", rs.read_study(pd.DataFrame({"ch": histories}))).maximize).report(tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text()
    assert "Of 51 rows read, 48 were used, and the rest set aside (never seen: 3)." in page
    assert "Survival was modelled on the logit scale as a constant." in text_in(page, "methods")


@pytest.fixture(scope="module")
def oddly_named():
    design = entries(status=[SCRIPT, MATHS])
    design = design.replace(animals=design.animals.rename(columns={"weight": "<b>$w$"}))
    study = rs.MultistateModel(design).simulate({"survival": 0.8, "detection": 0.6, "transition": 0.3}, seed=0)
    return quick_fit(rs.MultistateModel(study, survival="state + `<b>$w$`", name=SCRIPT))


def test_notebook_displays_keep_text_as_text(oddly_named):
    for thing in (oddly_named, oddly_named.model, oddly_named.study, oddly_named.model.maximize()):
        shown = thing._repr_html_()
        assert "<table>" in shown and "<script>" not in shown and html.escape(SCRIPT) in shown


@pytest.fixture(scope="module")
def browser():
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver):
        pytest.skip("needs Debian's chromium and chromium-driver")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    flags = "headless disable-gpu disable-quic no-first-run"
    flags += " disable-background-networking disable-component-update disable-sync"
    # Chromium's sandbox refuses to run as root
    for flag in flags.split() + ["no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened


def visit(browser, path, width):
    screen = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    browser.get(path.as_uri())


def overflowing(browser):
    """With every folded table open. One that would have to be scrolled sideways counts too."""
    return browser.execute_script("""
        document.querySelectorAll("details").forEach(one => one.open = true);
        const spills = one => one.clientWidth && one.scrollWidth > one.clientWidth + 1;
        return [...document.querySelectorAll("*")].filter(spills).map(one => one.innerText.slice(0, 80));
    """)


def test_report_in_a_browser(browser, oddly_named, tmp_path):
    oddly_named.report(tmp_path / "report.html")
    browser.get_log("performance")
    visit(browser, tmp_path / "report.html", 375)
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    requests = [event["params"]["request"]["url"] for event in events if event["method"] == "Network.requestWillBeSent"]
    assert [url for url in requests if not url.startswith("data:")] == [(tmp_path / "report.html").as_uri()]
    assert browser.get_log("browser") == overflowing(browser) == []
    assert browser.execute_script("return document.scripts.length") == 0
    text = browser.find_element("tag name", "body").text
    images = browser.execute_script("return [...document.images].map(image => [image.src, image.naturalWidth])")
    assert SCRIPT in text and MATHS in text and all(width for _, width in images)
    # Matplotlib draws plain text letter by letter, so a dollar sign has a glyph only if it was not
    # taken for maths.
    figures = "".join(base64.b64decode(source.split(",")[1]).decode() for source, _ in images)
    assert html.escape(SCRIPT) in figures and "Oblique" not in figures and MATHS in figures


@pytest.mark.slow
@pytest.mark.parametrize("name", bundled())
def test_the_first_screen_of_each_bundled_model(browser, name, tmp_path):
    """The fits are short, so that most have the longest verdict that a page can have."""
    model = quietly(rs.load_model, name, study_for(name))
    fit = quietly(model.fit, 1, draws=100, tune=100, chains=2, cores=1, progress=False)
    page = report_page(assessment_of(fit), name, with_files=True)
    page.write(tmp_path / "report.html")
    visit(browser, tmp_path / "report.html", 1280)
    verdict, estimate, figure = (
        browser.find_element("css selector", one) for one in ("#verdict", "#findings b", ".lead img")
    )
    assert "checks" in verdict.text and re.fullmatch(r"\S+ \(\S+ to \S+\)", estimate.text)
    assert all(one.rect["y"] + one.rect["height"] <= 800 for one in (verdict, estimate, figure))
    visit(browser, tmp_path / "report.html", 375)
    assert overflowing(browser) == []
    assert all(len(pd.read_csv(io.BytesIO(one.files[".csv"]))) for one in page.pictures)
