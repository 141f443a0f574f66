"""The time and memory that it takes to count a thousand animals, and a million, from the same captures.

Only the fixed chance of detection differs. Each run has a process of its own.
"""

import resource
import subprocess
import sys
import time

from benchmarks.common import ROOT  # noqa: F401
from populations import Population

import resight as rs


def count(detection):
    study = Population(500, (1,) * 7, detection=0.3, newcomers=85).simulate(0).study
    model = rs.AbundanceModel(study, detection={"fixed": [{"value": detection}]})
    model.fit(0, draws=10, tune=10, progress=False).abundance()  # imports the sampler, and loads the cached kernels
    began = time.process_time()
    fit = model.fit(1, cores=1, progress=False)  # which counts once, for its warnings
    fitted = time.process_time()
    total = fit.abundance(seed=1)["super_population"].median().item()
    seconds, peak = time.process_time() - fitted, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    print(f"{total:>12,.0f} animals: the fit {fitted - began:.2f} s, a count {seconds:.2f} s, at most {peak:.0f} MB")


if sys.argv[1:]:
    count(float(sys.argv[1]))
else:
    for detection in (0.3, 0.00009) * 5:
        subprocess.run([sys.executable, "-W", "ignore", "-m", __spec__.name, str(detection)], check=True)
