"""What the benchmarks share. Importing it puts the hand-written peers and the tests' helpers on the path."""

import os
import subprocess
import sys
import time
import timeit
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SEA_LIONS = ROOT.parent / "shared/reference/sea_lions"
sys.path += [str(ROOT / "benchmarks/peers"), str(ROOT / "tests/support")]


def seconds_each(function, repeat=7):
    timer = timeit.Timer(function)
    number = timer.autorange()[0]
    return min(timer.repeat(repeat, number)) / number


def measure(*command, **environment):
    """The wall seconds and peak gigabytes of a command, which may keep Python's bytecode, as a user's does."""
    environment["PYTHONDONTWRITEBYTECODE"] = ""
    began = time.perf_counter()
    process = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, env=os.environ | environment)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{command} failed")
    return time.perf_counter() - began, usage.ru_maxrss / 1e6


def sampler_row(fit):
    """The worst R-hat and bulk ESS of any parameter, the share of divergent draws, and whether the target is met."""
    from resight.api.result import assessment_of

    posterior = assessment_of(fit).result
    r_hat, ess = posterior.mixing
    diverged = fit.idata["sample_stats"]["diverging"].mean().item()
    met = r_hat.max() <= 1.01 and ess.min() >= 400 and diverged < 0.0025
    return {
        "r_hat": round(float(r_hat.max()), 4),
        "ess": round(ess.min()),
        "divergent_%": round(100 * diverged, 2),
        "seconds": round(posterior.run["seconds"]),
        "target": "met" if met else "MISSED",
    }
