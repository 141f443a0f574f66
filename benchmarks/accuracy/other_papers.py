"""The pupping mixture on three simulated studies, and penguin_a on the simulated reference study."""

import resource

import numpy as np
from benchmarks.common import SEA_LIONS, sampler_row
from references import penguin_truth
from inside import estimates_of, vector_of

import resight as rs
from resight.api.examples import PUPPING_PARAMETERS, pupping_design

yardstick = rs.load_model("sealion_classes_zib", rs.example("sea_lions")).fit(1, progress=False)
print("sealion_classes_zib", sampler_row(yardstick))
for seed in (1, 2, 3):
    study = rs.load_model("pupping_mixture", pupping_design()).simulate(PUPPING_PARAMETERS, seed)
    fit = rs.load_model("pupping_mixture", study).fit(seed, progress=False)
    truth = vector_of(fit.model, PUPPING_PARAMETERS)
    low, high = np.quantile(estimates_of(fit), [0.025, 0.975], axis=(0, 1))
    peaks = [
        one.summary().loc["pupping_rate[age=11]"].iloc[0] for one in (fit, rs.CriterionModel(study, k=2).maximize())
    ]
    plain = rs.PuppingModel(study, counts="poisson").fit(seed, draws=200, chains=2, progress=False).check(100)
    print(
        f"pupping, seed {seed}",
        sampler_row(fit),
        f"{((low < truth) & (truth < high)).sum()} of {len(truth)} truths in their 95% intervals",
    )
    print(
        "  rate at 11, truly 0.5195: mixture {:.3f}, criterion {:.3f};".format(*peaks),
        "Poisson fails",
        plain.query("not passed").index.tolist(),
        flush=True,
    )
print(f"peak {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")

fit = rs.load_model("penguin_a", rs.read_study(SEA_LIONS.with_name("penguins"))).fit(1, progress=False)
low, high = fit.predict("survival", season=range(2000, 2008)).quantile([0.025, 0.975], ["chain", "draw"]).values
truth = np.array([penguin_truth()["survival"][str(season)] for season in range(2000, 2008)])
print(
    "penguin_a", sampler_row(fit), "survival from 2000 (low, truth, high):", np.round([low, truth, high], 3).T.tolist()
)
