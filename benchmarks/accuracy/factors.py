"""Whether mixtures converge with default settings, and how long a set of 16 dipper models takes."""

import time
import warnings

from benchmarks.common import ROOT, sampler_row

import resight as rs

DATA, SEEDS = ROOT.parent / "shared/data", range(5)
QUALITY = {"quality": {"levels": ["low", "high"]}}
FORMULAS = ["1", "sex", "season", "sex * season"]


def mixtures():
    detection, survival = (rs.read_study(DATA / "mixtures" / name) for name in ("detection.txt", "survival.inp"))
    sea_lions = rs.read_study(DATA / "simulated_sea_lions/hidden")
    return {
        "detection.txt, detection by class": rs.load_model("mixture", detection),
        "the same, as a difference": rs.load_model("mixture", detection, detection="quality"),
        "survival.inp, survival by class": rs.load_model("mixture", survival, survival="0 + quality", detection="1"),
        "simulated sea lions, with missed pups": rs.load_model(
            "missed_pups", sea_lions, detection="0 + state:quality", factors=QUALITY
        ),
    }


def dippers():
    """The time includes building the models, but not importing the package or loading its kernel."""
    model = rs.MultistateModel(rs.read_study(DATA / "dipper/dipper.csv"))
    rs.model_set(model, survival=["1"]).maximize(progress=False)
    for cores in (None, 1):
        began = time.perf_counter()
        table = rs.compare(
            rs.model_set(model, survival=FORMULAS, detection=FORMULAS).maximize(cores=cores, progress=False)
        )
        seconds, best = time.perf_counter() - began, f"{table.index[0]}, AICc {table['aicc'].iloc[0]:.4f}"
        print(f"{len(table)} dipper models on {cores or 'all'} core(s): {seconds:.1f} s. The best is {best}.")


warnings.simplefilter("ignore", rs.ResightWarning)  # of the last season's rates; and the sampler's rows are printed
dippers()
for name, model in mixtures().items():
    for seed in SEEDS:
        print(f"{name}, seed {seed}: {sampler_row(model.fit(seed, progress=False))}", flush=True)
