"""The nine sea lion models on the simulated example: three seeds, and a fourth with liberal breeders.

Writes nine_models.csv. Give names to refresh only those rows.
"""

import sys

import pandas as pd
from benchmarks.common import ROOT, sampler_row

import resight as rs
from resight.api.catalogue import bundled

rows = []
for name in (name for name in bundled() if name.startswith(tuple(sys.argv[1:]) or "sealion")):
    for breeder, seed in [("strict", 1), ("strict", 2), ("strict", 3), ("liberal", 4)]:
        fit = rs.load_model(name, rs.example("sea_lions"), breeder=breeder).fit(seed, progress=False)
        rows.append({"model": name, "breeder": breeder, "seed": seed, "data": "simulated"} | sampler_row(fit))
        del rows[-1]["seconds"]
        print(*rows[-1].values(), flush=True)
path = ROOT / "benchmarks/accuracy/nine_models.csv"
table = pd.concat([pd.read_csv(path), pd.DataFrame(rows)]) if sys.argv[1:] else pd.DataFrame(rows)
table.drop_duplicates(["model", "seed"], keep="last").sort_values("model", kind="stable").to_csv(path, index=False)
