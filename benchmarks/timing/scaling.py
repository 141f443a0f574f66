"""How cost grows with the number of animals, on simulated studies."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from benchmarks.common import measure, seconds_each
from inside import likelihood_of
from shapes import BY_WEIGHT, weighed

import resight as rs
from resight.api.examples import sea_lion_design, sea_lion_parameters


def by_weight(animals):
    return rs.MultistateModel(weighed(animals), survival=BY_WEIGHT, detection=BY_WEIGHT)


def gradient(model):
    program, x = likelihood_of(model).density.program, likelihood_of(model).layout.start()
    return lambda: program.value_and_gradient(x)


if len(sys.argv) > 1:  # one fit, in a process of its own
    by_weight(int(sys.argv[1])).fit(1, draws=500, chains=2, progress=False)
    sys.exit()

for animals in (10_000, 100_000):
    print(
        f"{animals:,} with their own weights: a fit takes",
        "{:.0f} s, {:.2f} GB".format(*measure(sys.executable, "-m", __spec__.name, animals)),
    )

models = {animals: by_weight(animals) for animals in (1000, 10_000, 100_000)}
gradients = {animals: gradient(model) for animals, model in models.items()}
times = np.median([[seconds_each(one, 1) for one in gradients.values()] for _ in range(7)], axis=0)
for animals, seconds in zip(gradients, times, strict=True):
    print(f"{animals:,}: {seconds * 1e6:,.0f} µs a gradient", flush=True)

for scale in (1, 10):
    rng = np.random.default_rng(1)
    study = rs.load_model("sealion_classes_zib", sea_lion_design(rng, scale)).simulate(sea_lion_parameters(rng), rng)
    with tempfile.TemporaryDirectory() as folder:
        study.write(folder)
        fit = ("fit", "sealion_classes_zib", folder, "--out", folder, "--seed", 1)
        whole = measure(Path(sys.executable).with_name("resight"), *fit)
    seconds = seconds_each(gradient(rs.load_model("sealion_classes_zib", study)), 3)
    print(
        f"{len(study.animals):,} sea lions: {seconds * 1e6:.0f} µs a gradient;",
        "whole command {:.0f} s, {:.2f} GB".format(*whole),
    )
