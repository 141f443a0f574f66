"""Run, replay or report the field trials."""

import argparse
import os
from pathlib import Path


def arguments() -> argparse.Namespace:
    """Read the command line."""
    parser = argparse.ArgumentParser("python -m benchmarks.field_trials", description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)

    run = commands.add_parser("run", help="add the studies that a file lacks")
    run.add_argument("file", type=Path, help="a line of JSON for each study")
    run.add_argument("--seeds", type=int, nargs=2, default=(0, 2000), metavar=("FIRST", "STOP"))
    run.add_argument("--family", help="only this family's seeds")
    run.add_argument("--processes", type=int, default=1)

    replay = commands.add_parser("replay", help="show one study, with its estimates beside the truth")
    replay.add_argument("seed", type=int)
    replay.add_argument("--method", choices=["fit", "maximize"], help="only this one")

    report = commands.add_parser("report", help="sum up a file by family and by feature")
    report.add_argument("file", type=Path)
    report.add_argument("--markdown", action="store_true", help="the table for docs/validation.md")
    return parser.parse_args()


def main() -> None:
    """Carry out the command."""
    asked = arguments()
    for library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
        os.environ[f"{library}_NUM_THREADS"] = "1"  # each reads this as it loads, so the imports come after
    from . import analysis, families, report, runner, studies

    if asked.command == "run":
        if asked.family not in (None, *families.FAMILIES):
            raise SystemExit(f"There is no family {asked.family}. Choose from: {', '.join(families.FAMILIES)}.")
        seeds = [seed for seed in range(*asked.seeds) if asked.family in (None, studies.family_of(seed))]
        runner.run(asked.file, seeds, asked.processes)
    elif asked.command == "replay":
        runner.replay(asked.seed, [asked.method] if asked.method else analysis.METHODS)
    else:
        write = report.as_markdown if asked.markdown else report.as_text
        print(write(runner.read_records(asked.file)))


if __name__ == "__main__":
    main()
