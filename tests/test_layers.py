"""Imports follow the layers of docs/internals.md."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import resight as rs

SOURCE = Path(rs.__file__).parent
LAYERS = [
    "errors",
    "cautions",
    "files",
    "settings",
    "parallel",
    "data",
    "hmm",
    "formula",
    "likelihood",
    "parts",
    "families",
    "tower",
    "inference",
    "checks",
    "population",
    "report",
    "examples",
    "cli",
]
# The public objects' own methods, such as `fit.plot`, may import a later layer when called.
FACADES = {
    "data/study",
    "tower/model",
    "inference/result",
    "inference/fit",
    "checks/calibration",
    "population/design",
}
MODULES = [path.relative_to(SOURCE).with_suffix("") for path in sorted(SOURCE.rglob("*.py")) if path.stem != "__init__"]


def layers_imported(nodes):
    for node in nodes:
        if isinstance(node, ast.ImportFrom | ast.Import):
            for name in (f"{getattr(node, 'module', '')}.{alias.name}".strip(".") for alias in node.names):
                if name.startswith("resight."):
                    yield name.split(".")[1]


@pytest.mark.parametrize("module", MODULES, ids=str)
def test_layers(module):
    tree, own = ast.parse((SOURCE / module).with_suffix(".py").read_text()), module.parts[0]
    used = set(layers_imported(tree.body if module.as_posix() in FACADES else ast.walk(tree)))
    assert used <= ({"hmm"} if own == "hmm" else set(LAYERS[: LAYERS.index(own) + 1]))


def test_importing_resight_loads_nothing_heavy():
    code = "import sys, resight.cli; assert not {'numpy', 'pandas', 'pymc'} & sys.modules.keys()"
    subprocess.run([sys.executable, "-c", code], check=True)
    assert all(getattr(rs, name) for name in rs.__all__)


def test_a_second_fit_in_a_new_process_compiles_nothing():
    code = """
from numba.core import event
import resight as rs
with event.install_recorder("numba:run_pass") as passes:
    rs.load_model("cjs", rs.example("sea_lions")).fit(1, progress=False)
print(len(passes.buffer))"""
    runs = [subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True) for _ in range(2)]
    assert runs[1].stdout.strip() == "0"
