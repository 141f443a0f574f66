"""The arguments and options that several commands take."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

import resight as rs
from resight.errors import InputError

Data = Annotated[
    str,
    typer.Argument(
        metavar="DATA",
        help="A folder, workbook, history file or TOML file; or an example, as example:sea_lions.",
    ),
]
ModelFile = Annotated[
    str, typer.Argument(metavar="MODEL", help="A TOML file, or a name from `resight models`.")
]
Out = Annotated[
    Path, typer.Option(help="The folder for the results. Any earlier ones there are replaced.")
]
Cores = Annotated[int | None, typer.Option(help="Cores to use. By default, all.")]

# Every page that resight writes has this content security policy.
_PAGE_MARK = b"default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def read_data(data: str, thorough: bool = False) -> rs.Study:
    """Return the study that the argument DATA names. A `thorough` reading lists every fault."""
    from resight.api.study import as_study
    from resight.io.reading import read

    if data.startswith("example:"):
        return rs.example(data.removeprefix("example:"))
    return as_study(read(data, {}, thorough))


def is_page(out: Path) -> bool:
    """Return whether `--out` names one page, and not a folder."""
    return out.suffix.lower() in (".html", ".htm")


def refuse_to_replace_users_file(path: Path) -> None:
    """Refuse to write a page over a file that resight did not make."""
    contents = path.read_bytes() if path.is_file() else b""
    if contents and _PAGE_MARK not in contents:
        raise InputError(
            f"{path} is your own file, and is never replaced. Choose another name with --out."
        )
