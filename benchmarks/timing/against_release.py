"""Gradients, the README's command and the sampler's efficiency, beside those of a release. The studies are simulated.

    uv run python -m benchmarks.timing.against_release PYTHON [gradients] [command] [efficiency]

PYTHON is that of an environment with the release installed. The two take turns, and each time is a median.
"""

import pickle
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from benchmarks.common import SEA_LIONS, measure, seconds_each
from shapes import BY_WEIGHT, many_states, weighed

import resight as rs

TURNS, SEEDS, FITS = 3, 5, 8


def sea_lions(name, **changes):
    study = rs.read_study(SEA_LIONS)
    weight = np.random.default_rng(0).normal(size=len(study.animals))
    return rs.load_model(name, study.replace(animals=study.animals.assign(weight=weight)), **changes)


def by_weight(animals, detection=BY_WEIGHT):
    return rs.MultistateModel(weighed(animals), survival=BY_WEIGHT, detection=detection)


MODELS = {
    "sea lions": lambda: sea_lions("sealion_classes_zib"),
    "sea lions, spline": lambda: sea_lions("sealion_spline2_all"),
    "sea lions, own weights": lambda: sea_lions("sealion_classes_zib", survival="age_class + state + weight"),
    "sea lions, (1 | animal)": lambda: sea_lions("sealion_classes_zib", detection="state + season + (1 | animal)"),
    "own weights, 10,000": lambda: by_weight(10_000),
    "own weights, 100,000": lambda: by_weight(100_000),
    "own weights, 10,000, (1 | animal)": lambda: by_weight(10_000, "0 + season + weight + (1 | animal)"),
    **{f"{n} states": lambda n=n: rs.MultistateModel(many_states(n)) for n in (10, 30, 100)},
}


def serve():
    """For each name that comes in, send back the seconds of one gradient, each animal's term, and the gradient."""
    built = None
    for line in sys.stdin:
        if line != built:
            built, model = line, MODELS[line.strip()]()
        if hasattr(model, "_total"):  # release a692552
            total, each = model._total, model._each
        elif hasattr(model._likelihood, "each"):  # release fcf4cf5
            total, each = model._likelihood.density.program, model._likelihood.each
        else:
            total, each = model._likelihood.density.program, model._likelihood.pointwise
        x = np.random.default_rng(0).uniform(0.001, 0.02, total.size)
        found = each(x), total.value_and_gradient(x)[1]
        pickle.dump((seconds_each(lambda: total.value_and_gradient(x), 2), *found), sys.stdout.buffer)
        sys.stdout.flush()


def gradients(pythons):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    servers = [subprocess.Popen([python, "-m", __spec__.name, "--serve"], **pipes) for python in pythons]

    def ask(server, name):
        server.stdin.write(f"{name}\n".encode())
        server.stdin.flush()
        return pickle.load(server.stdout)

    for name in MODELS:
        turns = [[ask(server, name) for server in servers] for _ in range(TURNS)]
        old, new = np.median([[answer[0] for answer in turn] for turn in turns], axis=0) * 1e6
        (_, old_terms, old_gradient), (_, terms, gradient) = turns[0]
        errors = abs(terms - old_terms).max(), abs(gradient - old_gradient).max() / abs(old_gradient).max()
        differ = "terms differ by {:.0e}, and the gradient by {:.0e} of its size".format(*errors)
        print(f"{name}: {new:,.0f} µs against {old:,.0f}, {old / new:.1f} ×; {differ}", flush=True)
    for server in servers:
        server.communicate()


def command(pythons):
    def seconds(python, seed):
        with tempfile.TemporaryDirectory() as folder:
            fit = ("fit", "sealion_classes_zib", "example:sea_lions", "--out", folder, "--seed", seed)
            return measure(Path(python).with_name("resight"), *fit)[0]

    _warm_up, *turns = ([seconds(python, seed) for python in pythons] for seed in range(1 + SEEDS))
    old, new = np.median(turns, axis=0)
    print(f"The command: {new:.1f} s against {old:.1f}, {old / new:.2f} ×. Each seed: {np.round(turns, 1).tolist()}")


def fit_sea_lions():
    """Print the least and the median bulk ESS for a CPU second of each default fit, on one core."""
    warnings.simplefilter("ignore")  # a low ESS shows in the figures
    for study in (rs.example("sea_lions"), rs.read_study(SEA_LIONS)):
        model = rs.load_model("sealion_classes_zib", study)
        model.fit(0, draws=10, tune=20, progress=False)  # loads the sampler and the kernel
        for seed in range(1, 1 + FITS):
            began = time.process_time()
            fit = model.fit(seed, cores=1, progress=False)
            seconds = time.process_time() - began
            ess = fit.summary()["ess_bulk"]
            print(ess.min() / seconds, ess.median() / seconds)


def efficiency(pythons):
    def rates(python):
        printed = subprocess.check_output([python, "-m", __spec__.name, "--fit"], text=True)
        return np.loadtxt(printed.splitlines()).reshape(2, FITS, 2)  # study, seed, least and median

    for study, old, new in zip(("The example", "The reference study"), *map(rates, pythons), strict=True):
        for column, which in enumerate(("least", "median")):
            ours, theirs = new[:, column], old[:, column]
            spread = [f"{one.mean():.0f} ({one.min():.0f} to {one.max():.0f})" for one in (ours, theirs)]
            ratio = ours.mean() / theirs.mean()
            print(f"{study}, {which} ESS for a CPU second: {' against '.join(spread)}, {ratio:.2f} ×")


if sys.argv[1] == "--serve":
    serve()
elif sys.argv[1] == "--fit":
    fit_sea_lions()
else:
    for task in (gradients, command, efficiency):
        if task.__name__ in (sys.argv[2:] or [task.__name__]):
            task([sys.argv[1], sys.executable])
