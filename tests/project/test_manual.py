import re
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def test_the_page_that_takes_a_workbook_to_a_fit(tmp_path, monkeypatch):
    blocks = re.findall(r"(?s)```(\w+)\n(.*?)```", (ROOT / "docs/workbook.md").read_text())
    shutil.copy(ROOT / "docs/workbook/field_records.xlsx", tmp_path)
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, text in blocks:
        if language == "python":
            exec(text, names)
        elif language == "toml":
            Path("study.toml").write_text(text)
    assert set(names["study"].audit.set_aside["reason"]) == {"above the header", "empty", "animal not identified"}
    for label, true in {"survival[0]": 0.6, "survival[1+]": 0.9, "tag_loss": 0.08}.items():
        row = names["fit"].summary().loc[label]
        assert row["mean"] == pytest.approx(true, abs=3 * row["sd"])
    assert "passes all" in Path("report.html").read_text()


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]:
        for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
