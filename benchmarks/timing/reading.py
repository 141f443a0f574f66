"""Time and memory to turn simulated dated sightings into a Study, for 100,000 and 1,000,000 rows."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from benchmarks.common import measure

READ = """import resight as rs, sys
rs.read_study(sys.argv[1], season_start="10-01", codes={"status": {3: "breeder", "*": "nonbreeder"}},
              columns={"animal": ["Colour", "Number"], "date": "Date", "status": "Code"})"""

rng = np.random.default_rng(1)
for size in (100_000, 1_000_000):
    animal = rng.integers(0, size // 25, size)
    season = 1990 + animal % 20 + rng.integers(0, 6, size)
    date = pd.to_datetime(pd.Series(season).astype(str) + "-12-01") + pd.to_timedelta(rng.integers(0, 80, size), "D")
    raw = {"Date": date.dt.strftime("%d/%m/%Y"), "Colour": np.array(["red", "blue"])[animal % 2], "Number": animal // 2}
    raw |= {"Code": rng.choice([1, 2, 3], size), "Tags": rng.choice([1, 2], size, p=[0.02, 0.98])}
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame(raw).to_csv(Path(folder) / "raw.csv", index=False)
        print(
            "{:>9,} rows: {:.1f} s, {:.2f} GB".format(
                size, *measure(sys.executable, "-c", READ, Path(folder) / "raw.csv")
            )
        )
