"""How long the mallards take to maximise and to sample, and what deaths add to a sea lion gradient."""

import time

import numpy as np
import pandas as pd
from benchmarks.common import ROOT, sampler_row, seconds_each
from inside import likelihood_of, vector_of

import resight as rs
from resight.api.examples import sea_lion_parameters

YOUNG = {"young": "group == 'Young' & since_marking == 0"}
MALLARD_MODELS = {"by age": "young", "by age and season": "0 + C(young):season"}
DEATHS = {
    "deaths": ({}, {"reporting": 0.2}),
    "deaths of two causes": (
        {"causes": ["bycatch", "other"], "reporting": "0 + cause"},
        {"cause": {"bycatch": 0.25, "other": 0.75}, "reporting": {"bycatch": 0.5, "other": 0.08}},
    ),
}
DEATHS["the same, and fidelity"] = (
    DEATHS["deaths of two causes"][0] | {"fidelity": "1"},
    DEATHS["deaths of two causes"][1] | {"fidelity": 0.95},
)


def mallards():
    """Each time includes building the model, but not importing the package or loading its kernel."""
    study = rs.read_study(ROOT.parent / "shared/data/mallards/mallards.inp", groups=["Adult", "Young"])
    rs.load_model("recoveries", study).fit(seed=0, progress=False)
    for name, formula in MALLARD_MODELS.items():
        settings = {"survival": formula, "reporting": formula, "variables": YOUNG}
        if "season" in formula:  # the last year's two are confounded
            settings["survival"] = {"formula": formula, "fixed": [{"season": 9, "value": 0.5}]}
        began = time.perf_counter()
        best = rs.load_model("recoveries", study, **settings).maximize()
        maximised = time.perf_counter()
        fit = rs.load_model("recoveries", study, **settings).fit(seed=1, progress=False)
        times = f"maximised in {maximised - began:.2f} s, sampled in {time.perf_counter() - maximised:.1f} s"
        print(f"Mallards {name}: {times}; −2 log L {best.minus2_log_likelihood:.4f}; {sampler_row(fit)}")


def gradient_of(study, settings, truth):
    model = rs.load_model("sealion_classes_zib", study, **settings)
    rng = np.random.default_rng(0)
    effects = {
        p.name: rng.normal(0, 0.3, len(p.labels)) for p in likelihood_of(model).layout.parameters if p.role == "effect"
    }
    program, x = likelihood_of(model).density.program, vector_of(model, truth | effects)
    return lambda: program.value_and_gradient(x)


def sea_lions():
    """The same simulated histories, with their deaths and without."""
    design = rs.example("sea_lions").replace(deaths=pd.DataFrame(columns=["animal", "season"]))
    truth = sea_lion_parameters(np.random.default_rng(1))
    for name, (settings, rates) in DEATHS.items():
        study = rs.load_model("sealion_classes_zib", design, **settings).simulate(truth | rates, seed=1)
        pair = gradient_of(study.replace(deaths=None), {}, truth), gradient_of(study, settings, truth | rates)
        plain, joint = np.min([[seconds_each(one, 3) for one in pair] for _ in range(5)], axis=0)
        added = f"{plain * 1e6:.0f} to {joint * 1e6:.0f} µs, {joint / plain - 1:+.0%}"
        print(f"Sea lions, {name} ({len(study.deaths)} found): {added}")


mallards()
sea_lions()
