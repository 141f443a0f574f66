"""Many studies, each a line of JSON in one file, so that a run can be stopped and resumed."""

import json
import multiprocessing
import sys
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path

import numpy as np
import pandas as pd

from .scoring import Record, record_of
from .studies import trial_of


def read_records(path: Path) -> list[Record]:
    """Return the records in a file. A last line that a stopped run left unfinished is passed over."""
    *finished, _ = path.read_text().split("\n")
    return [json.loads(line) for line in finished]


def run(path: Path, seeds: Iterable[int], processes: int = 1) -> None:
    """Append the record of each seed that the file lacks."""
    path.touch()
    done = {record["seed"] for record in read_records(path)}
    wanted = [seed for seed in seeds if seed not in done]
    with path.open("a") as file:
        file.truncate(path.read_bytes().rfind(b"\n") + 1)
        for count, record in enumerate(_records(wanted, processes), start=1):
            print(json.dumps(record), file=file, flush=True)
            study = f"seed {record['seed']}, {record['family']}, {record['seconds']} s"
            print(f"{count} of {len(wanted)}: {study}", file=sys.stderr)


def _records(seeds: Sequence[int], processes: int) -> Iterator[Record]:
    if processes == 1:
        yield from map(record_of, seeds)
        return
    pool = ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"))
    try:
        for future in as_completed([pool.submit(record_of, seed) for seed in seeds]):
            yield future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def replay(seed: int, methods: Iterable[str]) -> None:
    """Print one study's true world, its model, its findings, and each table beside the truth."""
    trial = trial_of(seed)
    print(f"Seed {seed}: a simulated {trial.family} study of {trial.marked} animals")
    with np.printoptions(precision=3, threshold=60, legacy="1.25"):
        for name, value in (vars(trial.design.world) | vars(trial.design)).items():
            if name != "world":
                print(f"  {name}: {np.squeeze(value) if isinstance(value, np.ndarray) else value}")
    _show(json.dumps(record_of(seed, methods, _show)))


def _show(shown: object) -> None:
    print(shown.to_string(index=False) if isinstance(shown, pd.DataFrame) else f"\n{shown}")
