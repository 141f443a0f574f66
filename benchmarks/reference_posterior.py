"""`sealion_classes_zib` at its default settings against the reference posterior, over three seeds."""

import numpy as np
import pandas as pd
from common import SEA_LIONS, sampler_row
from sealion_resight import named

import resight as rs

model = rs.load_model("sealion_classes_zib", rs.read_study(SEA_LIONS))
reference = pd.read_csv(SEA_LIONS / "posterior.csv", index_col="quantity")
for seed in (1, 2, 3):
    fit = model.fit(seed, progress=False)
    medians = pd.Series({name: np.median(draws) for name, draws in named(fit).items()})
    print(
        f"seed {seed}: worst median {(abs(medians - reference['median']) / reference['sd']).max():.3f} sd away",
        sampler_row(fit),
    )
