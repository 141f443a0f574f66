"""The time of 200 replicates of a ten-year CJS design, and how often it rejects when there is no true difference."""

import time

import resight as rs

for dispersion, replicates in ((1, 200), (1, 400), (4.9, 400)):
    began = time.perf_counter()
    found = rs.closure_study(
        500,
        10,
        open_mortality=0.3,
        closed_mortality=0.3,
        resighting=0.3,
        overdispersion=dispersion,
        year_sd=0,
        replicates=replicates,
        only="survival_closed",
        progress=False,
    )
    row = found.table.iloc[0]
    print(
        f"D² {dispersion}, {replicates} replicates, {time.perf_counter() - began:.0f} s: "
        f"rejects {row['power']:.3f} ± {row['power_mcse']:.3f}; {row['failed']:.0f} failed",
        flush=True,
    )
