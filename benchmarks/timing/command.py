"""Time and memory of the whole command on the example, cold and warm; and of starting up."""

import sys
import tempfile
from pathlib import Path

from benchmarks.common import measure

resight = Path(sys.executable).with_name("resight")
with tempfile.TemporaryDirectory() as folder:
    for label in ("cold", "warm"):
        command = (resight, "fit", "sealion_classes_zib", "example:sea_lions", "--out", folder, "--seed", 1)
        print("{} cache: {:.0f} s, {:.2f} GB".format(label, *measure(*command, NUMBA_CACHE_DIR=folder)))
print(f"import resight: {measure(sys.executable, '-c', 'import resight')[0]:.2f} s")
print(f"resight --help: {measure(resight, '--help')[0]:.2f} s")
