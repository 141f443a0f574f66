"""What the package says of itself."""

import re
import runpy
from importlib.metadata import version
from pathlib import Path

import resight as rs

ROOT = Path(__file__).parents[2]


def test_the_version_is_the_same_everywhere():
    cited = re.search(r"(?m)^version: (.+)$", (ROOT / "CITATION.cff").read_text())[1]
    assert rs.__version__ == version("resight") == cited


def test_the_lowest_versions_script_names_a_bound_that_it_did_not_reach():
    faults = runpy.run_path(ROOT / ".ci/bounds.py")["faults"]
    assert faults([f"numpy>={version('numpy')},<99"]) == []
    assert faults(["numpy>=1,<99", "pandas<99"]) == [
        f"numpy is at {version('numpy')}, though its lower bound is 1.",
        "pandas has no lower bound.",
    ]
