"""A folder of results, replaced as a whole.

It may hold the user's own files too, and none of those is ever lost.
"""

import filecmp
import hashlib
import re
import shutil
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple
from uuid import uuid4

from resight.errors import warn


class Kind(NamedTuple):
    """One kind of results, whose `manifest` lists their files with checksums.

    No other file is ever deleted.

    The first of the `names` is how the folder is opened, so no other name will do for it. A file of
    that name which the manifest does not list is kept as `earlier_…`, and so are the rest of the
    `names`, which belong with it.
    """

    manifest: str
    names: Sequence[str] = ()


class _Move(NamedTuple):
    source: Path
    target: Path


@contextmanager
def replacing_results(folder: Path, kind: Kind, precious: str = "") -> Iterator[Path]:
    """A draft folder, whose files take the place of all the earlier results once every one of them
    is whole.

    After a failure the earlier results are as they were, and of the draft only any `precious` file
    is kept.
    """
    draft = folder / f"unfinished-{uuid4().hex[:6]}"
    draft.mkdir(parents=True)
    try:
        yield draft
    except BaseException:
        _discard(draft, precious)
        raise
    # if they cannot be made, the draft stays, with all the new results
    _make_moves(_moves(draft, folder, kind))
    shutil.rmtree(draft)


def _discard(draft: Path, precious: str) -> None:
    with suppress(OSError):  # the first error is the one to report
        for path in (path for path in draft.iterdir() if path.name != precious):
            shutil.rmtree(path) if path.is_dir() else path.unlink()
        draft.rmdir()


def _moves(draft: Path, folder: Path, kind: Kind) -> list[_Move]:
    """All the old go before any of the new comes, so that even a kill among these moves cannot mix
    the two.
    """
    earlier = _earlier(folder, kind)
    leaving = []
    for path, is_as_written in earlier.items():
        name = path.relative_to(folder)
        is_renewed = (draft / name).is_file() and filecmp.cmp(path, draft / name, shallow=False)
        if is_as_written or is_renewed:
            leaving.append(_Move(path, draft / "replaced" / name))
        else:
            leaving.append(_Move(path, _free(path.with_name(f"earlier_{path.name}"), vacated=())))
            warn(f"{path} may hold work of your own, so it is kept as {leaving[-1].target.name}.")

    arriving = []
    for path in sorted(
        (path for path in draft.rglob("*") if path.is_file()),
        key=lambda path: path.suffix == ".html",
    ):
        wanted = folder / path.relative_to(draft)
        arriving.append(_Move(path, _free(wanted, vacated=earlier)))
        if arriving[-1].target != wanted:
            warn(f"{wanted} is your own, so the new one is {arriving[-1].target.name}.")

    lines = [
        f"{_checksum(source)}  {target.relative_to(folder).as_posix()}\n"
        for source, target in arriving
    ]
    (draft / kind.manifest).write_text("".join(lines), encoding="utf-8")
    return [*leaving, _Move(draft / kind.manifest, folder / kind.manifest), *arriving]


def written_as(folder: Path, kind: Kind, name: str) -> Path:
    """Return the path that a result was given.

    It has a number if a file of the user's had its name.
    """
    wanted = folder / name
    pattern = re.escape(wanted.stem) + r"(_\d+)?" + re.escape(wanted.suffix)
    return folder / next(one for one in _listed(folder, kind) if re.fullmatch(pattern, one))


def _listed(folder: Path, kind: Kind) -> dict[str, str]:
    """Return the checksum of each file in the folder's manifest, by name."""
    manifest = folder / kind.manifest
    lines = (
        manifest.read_text(encoding="utf-8", errors="replace").splitlines()
        if manifest.is_file()
        else []
    )
    return {name: checksum for checksum, _, name in (line.partition("  ") for line in lines)}


def _earlier(folder: Path, kind: Kind) -> dict[Path, bool]:
    """The earlier results, with pages first and the manifest last; and whether each is known to be
    as written.
    """
    listed = _listed(folder, kind)
    names = set(listed)
    if kind.names and kind.names[0] not in listed and (folder / kind.names[0]).is_file():
        names.update(kind.names)
    found = {}
    for name in sorted(names, key=lambda name: not name.endswith(".html")):
        path = folder / name
        is_inside = not Path(name).is_absolute() and ".." not in Path(name).parts
        if is_inside and path.is_file():
            found[path] = listed.get(name) == _checksum(path)
    if (folder / kind.manifest).is_file():
        found[folder / kind.manifest] = True
    return found


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _free(path: Path, vacated: Collection[Path]) -> Path:
    """This path, or the first like it with a number, that no file will have."""
    paths = (path.with_stem(f"{path.stem}_{k}") if k > 1 else path for k in count(1))
    return next(one for one in paths if one in vacated or not one.exists(follow_symlinks=False))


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
