"""One chain of JAGS, through its command line. It needs Debian's `jags`."""

import resource
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd


def dump(values):
    lines = []
    for name, value in values.items():
        value = np.asarray(value, dtype=float)
        cells = ",".join("NA" if np.isnan(v) else f"{v:g}" for v in value.ravel(order="F"))
        shape = f"structure(c({cells}), .Dim=c({','.join(map(str, value.shape))}))"
        lines.append(f'"{name}" <- ' + (shape if value.ndim > 1 else f"c({cells})"))
    return "\n".join(lines) + "\n"


def sample(model, data, start, monitors, seed, burn, keep):
    """The draws by name, and the CPU seconds that they took."""
    work = Path(tempfile.mkdtemp())
    (work / "model.bug").write_text(model)
    (work / "data.R").write_text(dump(data))
    (work / "inits.R").write_text(dump(start) + f'".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- {seed}\n')
    script = ['model in "model.bug"', 'data in "data.R"', "compile, nchains(1)", 'parameters in "inits.R"']
    script += ["initialize", f"update {burn}", *(f"monitor {name}" for name in monitors)]
    (work / "run.cmd").write_text("\n".join([*script, f"update {keep}", "coda *", "exit", ""]))
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run(["jags", "run.cmd"], cwd=work, check=True, capture_output=True)
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    index = pd.read_csv(work / "CODAindex.txt", sep=" ", header=None, index_col=0)
    values = np.loadtxt(work / "CODAchain1.txt")[:, 1]
    return {name: values[first - 1 : last] for name, (first, last) in index.iterrows()}, seconds
