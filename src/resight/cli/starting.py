"""`init`."""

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
    study_file, model_file = out / "study.toml", out / "model.toml"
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
    next_step = (
        "Read them, and then run:"
        if trial.study
        else f"Fill in {study_file} or correct the data, and then run:"
    )
    print(f"Wrote {study_file} and {model_file}. {next_step}")
    print(_command("validate", study_file))
    print(_command("fit", model_file, study_file, "--out", out / "results"))


def _explain(draft: Draft, trial: Trial, model: ModelDraft) -> None:
    from resight.io.init.draft import Basis, wrapped

    def reasons(basis: Basis) -> list[str]:
        return [line.why for line in draft.explained(basis)]

    sections = {
        "Found": [repr(trial.study), repr(trial.study.audit).replace("\n  ", "; ").split("\n")[0]]
        if trial.study
        else [],
        "Guessed": reasons(Basis.GUESS),
        "To check, since validate and fit will warn of these": [
            *reasons(Basis.DOUBT),
            *trial.warnings,
        ],
        "The data cannot tell. If you know, say in study.toml": reasons(Basis.OFFER),
        f"The model starts from {model.name}": [
            model.why,
            *(one.why for one in model.changes),
            *model.cautions,
        ],
        "To fill in or correct first": reasons(Basis.NEED),
    }
    for title, sentences in sections.items():
        if sentences:
            print(
                f"{title}:",
                *(wrapped(sentence, "  - ", "    ") for sentence in sentences),
                "",
                sep="\n",
            )


def _command(*words: str | Path) -> str:
    """As it is typed in this system's shell."""
    join = subprocess.list2cmdline if os.name == "nt" else shlex.join
    return "  " + join(["resight", *map(str, words)])
