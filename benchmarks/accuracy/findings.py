"""MacKenzie's findings on simulated studies, over three seeds; and the cost of the checks and LOO."""

import resource
import time
import warnings

import numpy as np
from benchmarks.common import ROOT  # noqa: F401
from scipy.special import expit, logit

import resight as rs
from resight.api.examples import sea_lion_design, sea_lion_parameters

warnings.simplefilter("once", rs.ResightWarning)
DISEASE = {"survival": {"formula": "0 + age_class:state + I(cohort == 2002 and age == 0) + (0 + state | season)"}}


def fit(name, study, **changes):
    return rs.load_model(name, study, **changes).fit(1, draws=1000, progress=False)


for seed in (1, 2, 3):
    rng = np.random.default_rng(seed)
    design, truth = sea_lion_design(rng), sea_lion_parameters(rng)
    study = rs.load_model("sealion_classes_zib", design).simulate(truth, rng)
    fits = {counts: fit(f"sealion_classes_{counts}", study) for counts in ("zib", "binomial")}
    print(f"seed {seed}")
    for ic in ("loo", "waic"):
        worse = rs.compare(fits, ic).iloc[1]
        print(f"  {ic}: {worse.name} is worse by {-worse['elpd_diff']:.0f} ± {worse['dse']:.0f}")
    for counts, one in fits.items():
        print(f"  {counts} fails: {one.check().query('not passed').index.tolist()}")
    naive = fit("sealion_classes_zib", study.replace(sightings=study.sightings.drop(columns="tags")))
    prime = [f.predict("survival", age=9, state="nonbreeder").median().item() for f in (fits["zib"], naive)]
    print("  prime non-breeder survival, truly 0.90: {:.3f} with tag loss, {:.3f} ignoring it".format(*prime))
    rates = truth["survival"]
    truth["survival"] = lambda cells: expit(
        logit([rates[f"{a}, {s}"] for a, s in zip(cells["age_class"], cells["state"], strict=True)])
        - 1.2 * ((cells["cohort"] == 2002) & (cells["age"] == 0))
    )
    sick = rs.load_model("sealion_classes_zib", design, **DISEASE).simulate(truth, rng)
    row = fit("sealion_classes_zib", sick, **DISEASE).idata["posterior"]["survival_cohort_2002_and_age_0"]
    print("  disease-year effect, truly -1.2: {:.2f} to {:.2f}".format(*row.quantile([0.025, 0.975]).values))

example = rs.load_model("sealion_classes_zib", rs.example("sea_lions")).fit(1, progress=False)
began = time.perf_counter()
example.check(), rs.compare({"zib": example})
print(
    f"checks and LOO: {time.perf_counter() - began:.0f} s; "
    f"peak {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB"
)
