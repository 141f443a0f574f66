import base64
import html
import json
import os
import re
import shutil

import pytest
from selenium import webdriver
from studies import breeders, breeders_fit, cjs, entries, quick_fit
from typer.testing import CliRunner

import resight as rs
from resight.cli import app

SCRIPT, MATHS = "<script>alert(1)</script>", r"$x_1$ $\nonsense$"


def text_of(page, element):
    return html.unescape(re.sub("<[^>]+>", " ", re.search(rf'(?s)id="{element}">(.*?)</(section|pre|p)>', page)[1]))


def test_report_prints_the_predictions_and_its_own_model(tmp_path):
    fit = breeders_fit()
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    draws = fit.predict("breeding", state="breeder")
    cells = [draws.mean(), draws.std(), *draws.quantile([0.025, 0.5, 0.975])]
    assert "<th>breeding[breeder]</th>" + "".join(f"<td>{cell.item():.3f}</td>" for cell in cells) in page
    assert "Simulated data" in page and "passes all 8 checks" in text_of(page, "verdict")
    assert all(
        words in text_of(page, "methods")
        for words in ("simulated records of 360", "zero-inflated binomial", "HalfNormal(1)", "2 chains of 500")
    )
    (tmp_path / "model.toml").write_text(text_of(page, "model"))
    assert rs.load_model(tmp_path / "model.toml", breeders()).parameters.equals(fit.model.parameters)


def test_verdict_on_a_short_binomial_fit_of_zero_inflated_data(tmp_path):
    quick_fit(rs.BreedingModel(breeders()), draws=50).report(tmp_path / "report.html")
    verdict = text_of((tmp_path / "report.html").read_text(), "verdict")
    assert re.match(
        r"(?s)\s*Verdict\s*The sampler did not converge.*The model does not fit.*zero_inflated_binomial", verdict
    )


def test_the_fit_is_saved_before_a_report_fails(tmp_path, monkeypatch):
    cjs().write(tmp_path / "study")
    (tmp_path / "report.html").write_text("earlier")
    monkeypatch.setattr("resight.report.wanted.plot", lambda *_, **__: 1 / 0)
    done = CliRunner().invoke(app, ["fit", "cjs", str(tmp_path / "study"), "--out", str(tmp_path)])
    assert done.exit_code == 1 and rs.load_fit(tmp_path).study == cjs()
    assert (tmp_path / "earlier_report.html").read_text() == "earlier"


def test_compare_writes_a_page(tmp_path):
    for name in ("1", "season"):
        rs.MultistateModel(cjs(), survival=name).fit(1, progress=False).save(tmp_path / name / "fit.nc")
    done = CliRunner().invoke(app, ["compare", str(tmp_path / "1"), str(tmp_path / "season"), "--out", str(tmp_path)])
    assert done.exit_code == 0 and "simulated" in done.stdout
    assert "1 predicts best, by LOO" in (tmp_path / "comparison.html").read_text()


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


def test_report_in_a_browser(oddly_named, tmp_path):
    browser, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (browser and driver):
        pytest.skip("needs Debian's chromium and chromium-driver")
    oddly_named.report(tmp_path / "report.html")
    options = webdriver.ChromeOptions()
    options.binary_location = browser
    flags = "headless disable-gpu disable-quic no-first-run"
    flags += " disable-background-networking disable-component-update disable-sync"
    for flag in flags.split() + ["no-sandbox"] * (os.geteuid() == 0):  # Chromium's sandbox refuses to run as root
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as page:
        page.execute_cdp_cmd(
            "Emulation.setDeviceMetricsOverride", {"width": 375, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        )
        page.get((tmp_path / "report.html").as_uri())
        events = [json.loads(entry["message"])["message"] for entry in page.get_log("performance")]
        requests = [
            event["params"]["request"]["url"] for event in events if event["method"] == "Network.requestWillBeSent"
        ]
        assert [url for url in requests if not url.startswith("data:")] == [(tmp_path / "report.html").as_uri()]
        assert page.get_log("browser") == []
        assert page.execute_script(
            "return [document.scripts.length, document.documentElement.scrollWidth <= innerWidth]"
        ) == [0, True]
        text = page.find_element("tag name", "body").text
        images = page.execute_script("return [...document.images].map(image => [image.src, image.naturalWidth])")
    assert SCRIPT in text and MATHS in text and all(width for _, width in images)
    # Matplotlib draws plain text letter by letter, so a dollar sign has a glyph only if it was not taken for maths.
    figures = "".join(base64.b64decode(source.split(",")[1]).decode() for source, _ in images)
    assert html.escape(SCRIPT) in figures and "Oblique" not in figures and MATHS in figures
