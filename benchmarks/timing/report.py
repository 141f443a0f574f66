"""The time and size of the example's report, its checks included."""

import json
import tempfile
import time
from pathlib import Path

import resight as rs

fit = rs.load_model("sealion_classes_zib", rs.example("sea_lions")).fit(1, progress=False)
with tempfile.TemporaryDirectory() as folder:
    began, page = time.perf_counter(), Path(folder) / "report.html"
    fit.report(page)
    fitting, reporting = json.loads(fit.idata.attrs["run"])["seconds"], time.perf_counter() - began
    print(f"fit {fitting:.0f} s; report {reporting:.0f} s, {page.stat().st_size / 1e6:.1f} MB")
