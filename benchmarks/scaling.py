"""How cost grows with animals and states, on simulated studies."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from common import measure, seconds_each
from studies import entries
from inside import likelihood_of

import resight as rs
from resight.api.examples import sea_lion_design, sea_lion_parameters


def gradient(model):
    program, x = likelihood_of(model).density.program, likelihood_of(model).layout.start()
    return f"{seconds_each(lambda: program.value_and_gradient(x), 3) * 1e6:,.0f} µs a gradient"


for animals in (1000, 10_000, 100_000):
    design = entries(animals // 10, 11)
    design = design.replace(animals=design.animals.assign(weight=np.random.default_rng(0).normal(size=animals)))
    study = rs.MultistateModel(design).simulate({"survival": 0.8, "detection": 0.5}, seed=1)
    print(
        f"{animals:,} animals, each with its own covariate: "
        f"{gradient(rs.MultistateModel(study, survival='weight', detection='weight'))}",
        flush=True,
    )

for states in (10, 30, 100):
    truth = {"survival": 0.8, "detection": 0.5, "transition": 0.5 / states}
    study = rs.MultistateModel(entries(500, 8, status=[f"S{k}" for k in range(states)]), transition="1").simulate(
        truth, seed=1
    )
    print(f"{states} states, {states**2:,} transitions: {gradient(rs.MultistateModel(study))}", flush=True)

for scale in (1, 10):
    rng = np.random.default_rng(1)
    study = rs.load_model("sealion_classes_zib", sea_lion_design(rng, scale)).simulate(sea_lion_parameters(rng), rng)
    with tempfile.TemporaryDirectory() as folder:
        study.write(folder)
        whole = measure(
            Path(sys.executable).with_name("resight"),
            "fit",
            "sealion_classes_zib",
            folder,
            "--out",
            folder,
            "--seed",
            1,
        )
    print(
        f"{len(study.animals):,} sea lions: {gradient(rs.load_model('sealion_classes_zib', study))};",
        "whole command {:.0f} s, {:.2f} GB".format(*whole),
        flush=True,
    )
