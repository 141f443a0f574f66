"""What a process must load and compile before it can work. import-linter checks the floors."""

import subprocess
import sys

import resight as rs


def test_importing_resight_loads_nothing_heavy():
    code = "import sys, resight.cli; assert not {'numpy', 'pandas', 'pymc'} & sys.modules.keys()"
    subprocess.run([sys.executable, "-c", code], check=True)
    assert all(getattr(rs, name) for name in rs.__all__)


def test_a_second_fit_in_a_new_process_compiles_nothing():
    code = """
from numba.core import event
import resight as rs
with event.install_recorder("numba:run_pass") as passes:
    rs.load_model("cjs", rs.example("sea_lions")).fit(1, draws=200, progress=False)
print(len(passes.buffer))"""

    def compiler_passes():
        return int(subprocess.run([sys.executable, "-c", code], check=True, capture_output=True).stdout)

    assert compiler_passes() == 0 or compiler_passes() == 0  # the first run may have to fill the cache
