"""Replacing a folder of results as a whole.

New results are written into a *draft* folder, and moved into place only when all of them are whole.
The folder may hold the user's own files too, and none of those is ever lost. To tell the two apart,
a *manifest* lists the results with their checksums, and no file is deleted unless it is as listed.
"""

import filecmp
import hashlib
import re
import shutil
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple
from uuid import uuid4

from resight.errors import warn


class ResultKind(NamedTuple):
    """A kind of results, such as a fit's or a design study's.

    Attributes
    ----------
    manifest : str
        The name of the manifest.
    main_files : sequence of str
        The first is the file by which the folder is opened, so no other name will do for it. If the
        folder has such a file that the manifest does not list, it is kept as `earlier_…`, and so
        are the rest of these, which belong with it.
    """

    manifest: str
    main_files: Sequence[str] = ()


class _Move(NamedTuple):
    """A file that is to be renamed."""

    source: Path
    target: Path


@contextmanager
def replacing_results(folder: Path, kind: ResultKind, precious: str = "") -> Iterator[Path]:
    """Give a draft folder, whose files replace all the earlier results when the block ends.

    If the block fails, the earlier results stay as they were, and the draft is deleted except for
    the file called `precious`.
    """
    draft = folder / f"unfinished-{uuid4().hex[:6]}"
    draft.mkdir(parents=True)
    try:
        yield draft
    except BaseException:
        _discard(draft, precious)
        raise

    earlier = _earlier_results(folder, kind)
    departures = _plan_departures(earlier, draft, folder)
    arrivals = _plan_arrivals(draft, folder, vacated=earlier)
    manifest = _Move(draft / kind.manifest, folder / kind.manifest)
    _write_manifest(manifest.source, arrivals, folder)
    # All the old go before any of the new comes, so that even a kill cannot mix the two. If the
    # moves cannot be made, the draft stays, with all the new results.
    _move_all([*departures, manifest, *arrivals])
    shutil.rmtree(draft)


def written_as(folder: Path, kind: ResultKind, name: str) -> Path:
    """Return the path that a result was given, which has a number if its name was taken."""
    path = Path(name)
    numbered = re.compile(re.escape(path.stem) + r"(_\d+)?" + re.escape(path.suffix))
    matches = [listed for listed in _read_manifest(folder, kind) if numbered.fullmatch(listed)]
    return folder / matches[0]


def _discard(draft: Path, precious: str) -> None:
    """Delete a draft folder, or if it holds the `precious` file, all else that is in it."""
    with suppress(OSError):  # the error that ended the draft is the one to report
        for path in draft.iterdir():
            if path.name == precious:
                continue
            if path.is_dir():
                shutil.rmtree(path)
            else:
                path.unlink()
        draft.rmdir()


def _earlier_results(folder: Path, kind: ResultKind) -> dict[Path, bool]:
    """Return the earlier results, and whether each is known to be as it was written.

    Pages come first, so that no page outlasts its results, and the manifest comes last.
    """
    checksums = _read_manifest(folder, kind)
    names = set(checksums)
    if kind.main_files:
        main_file = kind.main_files[0]
        if main_file not in checksums and (folder / main_file).is_file():
            names.update(kind.main_files)

    is_unchanged = {}
    for name in sorted(names, key=lambda name: not name.endswith(".html")):
        path = folder / name
        is_outside = Path(name).is_absolute() or ".." in Path(name).parts
        if not is_outside and path.is_file():
            is_unchanged[path] = checksums.get(name) == _checksum(path)
    manifest = folder / kind.manifest
    if manifest.is_file():
        is_unchanged[manifest] = True
    return is_unchanged


def _plan_departures(earlier: dict[Path, bool], draft: Path, folder: Path) -> list[_Move]:
    """Return where each earlier result goes: into the draft to be deleted, or aside to be kept."""
    moves = []
    for path, is_unchanged in earlier.items():
        name = path.relative_to(folder)
        successor = draft / name
        is_renewed = successor.is_file() and filecmp.cmp(path, successor, shallow=False)
        if is_unchanged or is_renewed:
            target = draft / "replaced" / name
        else:
            target = _free_path(path.with_name(f"earlier_{path.name}"), vacated=())
            warn(f"{path} may hold work of your own, so it is kept as {target.name}.")
        moves.append(_Move(path, target))
    return moves


def _plan_arrivals(draft: Path, folder: Path, vacated: Collection[Path]) -> list[_Move]:
    """Return where each new result goes. Pages come last, so that none comes before its results."""
    files = [path for path in draft.rglob("*") if path.is_file()]
    moves = []
    for path in sorted(files, key=lambda path: path.suffix == ".html"):
        usual_target = folder / path.relative_to(draft)
        target = _free_path(usual_target, vacated)
        if target != usual_target:
            warn(f"{usual_target} is your own, so the new one is {target.name}.")
        moves.append(_Move(path, target))
    return moves


def _free_path(path: Path, vacated: Collection[Path]) -> Path:
    """Return a path if no file will have it, and otherwise the first such path with a number."""
    candidate = path
    number = 1
    while candidate not in vacated and candidate.exists(follow_symlinks=False):
        number += 1
        candidate = path.with_stem(f"{path.stem}_{number}")
    return candidate


def _move_all(moves: list[_Move]) -> None:
    """Make all the moves or none. One can fail, as when a spreadsheet program holds a file open."""
    attempted = []
    try:
        for move in moves:
            move.target.parent.mkdir(parents=True, exist_ok=True)
            attempted.append(move)
            move.source.rename(move.target)
    except BaseException:
        for source, target in reversed(attempted):
            with suppress(OSError):  # the last move may not have been made
                target.rename(source)
        raise


def _write_manifest(manifest: Path, arrivals: list[_Move], folder: Path) -> None:
    """List the new results by the names that they will have, in the format of `sha256sum`."""
    lines = []
    for source, target in arrivals:
        name = target.relative_to(folder).as_posix()
        lines.append(f"{_checksum(source)}  {name}\n")
    manifest.write_text("".join(lines), encoding="utf-8")


def _read_manifest(folder: Path, kind: ResultKind) -> dict[str, str]:
    """Return the checksum of each file in the folder's manifest, by name."""
    manifest = folder / kind.manifest
    if not manifest.is_file():
        return {}
    checksums = {}
    for line in manifest.read_text(encoding="utf-8", errors="replace").splitlines():
        checksum, _, name = line.partition("  ")
        checksums[name] = checksum
    return checksums


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
