"""The nine sea lion models on the simulated example, under both definitions of a breeder. Writes nine_models.csv."""

import pandas as pd
from common import ROOT, sampler_row

import resight as rs
from resight.families.catalogue import bundled

rows = []
for name in (name for name in bundled() if name.startswith("sealion")):
    for breeder in ("strict", "liberal"):
        fit = rs.load_model(name, rs.example("sea_lions"), breeder=breeder).fit(1, progress=False)
        rows.append({"model": name, "breeder": breeder, "data": "simulated"} | sampler_row(fit))
        print(*rows[-1].values(), flush=True)
pd.DataFrame(rows).to_csv(ROOT / "benchmarks/nine_models.csv", index=False)
