"""A folder of results, replaced as a whole. It may hold the user's own files too, and none of those is ever lost."""

import hashlib
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple
from uuid import uuid4

from resight.cautions import warn


class Kind(NamedTuple):
    """One kind of results. Its `manifest` lists their files, with checksums; and these `names` are always its own."""

    manifest: str
    names: Collection[str] = ()


class _Move(NamedTuple):
    source: Path
    target: Path


@contextmanager
def replacing_results(folder: Path, kind: Kind, precious: str = "") -> Iterator[Path]:
    """A draft folder, whose files take the place of all the earlier results once every one of them is whole.

    After a failure the earlier results are as they were, and of the draft only any `precious` file is kept.
    """
    draft = folder / f"unfinished-{uuid4().hex[:6]}"
    draft.mkdir(parents=True)
    try:
        yield draft
    except BaseException:
        _discard(draft, precious)
        raise
    _make_moves(_moves(draft, folder, kind))  # if they cannot be made, the draft stays, with all the new results
    shutil.rmtree(draft)


def _discard(draft: Path, precious: str) -> None:
    with suppress(OSError):  # the first error is the one to report
        for path in (path for path in draft.iterdir() if path.name != precious):
            shutil.rmtree(path) if path.is_dir() else path.unlink()
        draft.rmdir()


def _moves(draft: Path, folder: Path, kind: Kind) -> list[_Move]:
    """All the old go before any of the new comes, so that even a kill among these moves cannot mix the two."""
    earlier, leaving = _earlier(folder, kind), []
    for path, is_as_written in earlier.items():
        if is_as_written:
            leaving.append(_Move(path, draft / "replaced" / path.relative_to(folder)))
        else:
            leaving.append(_Move(path, _free(path.with_name(f"earlier_{path.name}"), vacated=())))
            warn(f"{path} had been edited, so it is kept as {leaving[-1].target.name}.")

    arriving = []
    for path in sorted((path for path in draft.rglob("*") if path.is_file()), key=lambda path: path.suffix == ".html"):
        wanted = folder / path.relative_to(draft)
        arriving.append(_Move(path, _free(wanted, vacated=earlier)))
        if arriving[-1].target != wanted:
            warn(f"{wanted} is your own, so the new one is {arriving[-1].target.name}.")

    lines = [f"{_checksum(source)}  {target.relative_to(folder).as_posix()}\n" for source, target in arriving]
    (draft / kind.manifest).write_text("".join(lines), encoding="utf-8")
    return [*leaving, _Move(draft / kind.manifest, folder / kind.manifest), *arriving]


def _earlier(folder: Path, kind: Kind) -> dict[Path, bool]:
    """The earlier results, with pages first and the manifest last; and whether each is as it was written."""
    manifest, listed = folder / kind.manifest, dict[str, str]()
    if manifest.is_file():
        lines = manifest.read_text(encoding="utf-8", errors="replace").splitlines()
        listed = {name: checksum for checksum, _, name in (line.partition("  ") for line in lines)}
    found = {}
    for name in [*sorted({*kind.names, *listed}, key=lambda name: not name.endswith(".html")), kind.manifest]:
        path = folder / name
        is_inside = not Path(name).is_absolute() and ".." not in Path(name).parts
        if is_inside and path.is_file():
            found[path] = name not in listed or listed[name] == _checksum(path)
    return found


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _free(path: Path, vacated: Collection[Path]) -> Path:
    """This path, or the first like it with a number, that no file will have."""
    paths = (path.with_stem(f"{path.stem}_{k}") if k > 1 else path for k in count(1))
    return next(one for one in paths if one in vacated or not one.exists())


def _make_moves(moves: list[_Move]) -> None:
    """All or none. One can fail, as when a spreadsheet program holds a file open."""
    made: list[_Move] = []
    try:
        for move in moves:
            move.target.parent.mkdir(parents=True, exist_ok=True)
            made.append(move)
            move.source.rename(move.target)
    except BaseException:
        for source, target in reversed(made):
            with suppress(OSError):  # the last may not have been made
                target.rename(source)
        raise
