"""`sealion_classes_zib` at its default settings against the reference posterior, over three seeds."""

import numpy as np
import pandas as pd
from benchmarks.common import SEA_LIONS, sampler_row
from sealion_resight import named

import resight as rs

model = rs.load_model("sealion_classes_zib", rs.read_study(SEA_LIONS))
reference = pd.read_csv(SEA_LIONS / "posterior.csv", index_col="quantity")
for seed in (1, 2, 3):
    fit = model.fit(seed, progress=False)
    found = pd.DataFrame({name: np.quantile(draws, [0.025, 0.5, 0.975]) for name, draws in named(fit).items()}).T
    found.columns = ["q2.5", "median", "q97.5"]
    away = abs(found - reference[found.columns]).div(reference["sd"], axis=0)
    print(f"seed {seed}: at worst so many sd away: {away.max().round(3).to_dict()}", sampler_row(fit))
