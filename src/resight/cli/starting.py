"""The command `init`, which drafts a study file and a model file from a user's records."""

from __future__ import annotations

import os
import shlex
import subprocess
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from resight.errors import InputError
from resight.files import as_path, replacing

if TYPE_CHECKING:
    from resight.io.init.draft import Draft
    from resight.io.init.model_file import ModelDraft
    from resight.io.init.trial import Trial


def init(
    data: Annotated[
        Path,
        typer.Argument(metavar="DATA", help="A workbook, a file of records, or a folder of them."),
    ],
    out: Annotated[Path, typer.Option(help="The folder for the two files.")] = Path(),
) -> None:
    """Write a commented study.toml and model.toml, from what the data hold."""
    out = as_path(out)
    study_file = out / "study.toml"
    model_file = out / "model.toml"
    for path in (study_file, model_file):
        if os.path.lexists(path):
            raise InputError(
                f"{path} exists already, so nothing was written. Move it, or choose a folder with "
                "--out."
            )
    from resight.io.init.model_file import draft_model
    from resight.io.init.study_file import draft_study

    draft, trial = draft_study(as_path(data))
    model = draft_model(trial.study)
    texts = {study_file: draft.text(out), model_file: model.text()}
    for path, text in texts.items():
        with replacing(path) as unfinished:
            unfinished.write_text(text, encoding="utf-8")

    _explain(draft, trial, model)
    if trial.study:
        next_step = "Read them, and then run:"
    else:
        next_step = f"Fill in {study_file} or correct the data, and then run:"
    print(f"Wrote {study_file} and {model_file}. {next_step}")
    _print_command("validate", study_file)
    _print_command("fit", model_file, study_file, "--out", out / "results")


def _explain(draft: Draft, trial: Trial, model: ModelDraft) -> None:
    """Print what was found, what was guessed, and what is left for the user to say."""
    from resight.io.init.draft import Basis, wrapped

    def reasons(basis: Basis) -> list[str]:
        return [line.why for line in draft.explained(basis)]

    description = []
    if trial.study:
        # The audit's first line, joined to those that are indented under it.
        audit = repr(trial.study.audit).replace("\n  ", "; ")
        description = [repr(trial.study), audit.split("\n")[0]]
    doubts = [*reasons(Basis.DOUBT), *trial.warnings]
    changes = [change.why for change in model.changes]
    sections = {
        "Found": description,
        "Guessed": reasons(Basis.GUESS),
        "To check, since validate and fit will warn of these": doubts,
        "The data cannot tell. If you know, say in study.toml": reasons(Basis.OFFER),
        f"The model starts from {model.name}": [model.why, *changes, *model.cautions],
        "To fill in or correct first": reasons(Basis.NEED),
    }
    for title, sentences in sections.items():
        if not sentences:
            continue
        print(f"{title}:")
        for sentence in sentences:
            print(wrapped(sentence, "  - ", "    "))
        print()


def _print_command(*arguments: str | Path) -> None:
    """Print a `resight` command as it is typed in this system's shell."""
    join = subprocess.list2cmdline if os.name == "nt" else shlex.join
    print("  " + join(["resight", *map(str, arguments)]))
