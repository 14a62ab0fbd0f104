"""Write the package's files atomically, and never over a file of another kind."""

import os
import re
import shutil
import tempfile
import uuid
from collections.abc import Mapping
from pathlib import Path

from darkpool_router.errors import InputError
from darkpool_router.files import StrPath

POOL_FILE, PRINTS, LEARNING = "a pool file", "a tape's prints", "saved learning"
_RESULTS = {
    "backtest": ("children.csv", "parents.csv", "executions.csv", "baseline.csv", "summary.json"),
    "pretrade": ("pretrade.json",),
    "compare": ("compare.json", "curves.csv"),
}
# How each kind of file begins, in every release, even after an editor has saved it again.
_BEGINNINGS = {
    POOL_FILE: r"(?ms)(?=.*^[^\w\n]*format\W*= *\d).*^[^\w\n]*pools\b",
    PRINTS: r"\W*time\W+venue\W+size\W*\n",
    LEARNING: r"\W*(format\W+\d+\W+)?checksum\W",
    "children.csv": r"\W*policy\W+time\W+parent\W",
    **dict.fromkeys(("parents.csv", "executions.csv", "baseline.csv"), r"\W*policy\W+parent\W"),
    "summary.json": r"\W*format\W+\d+\W+results\W",
    "pretrade.json": r"\W*format\W+\d+\W+rows\W",
    "compare.json": r"\W*\[\W*pools\W",
    "curves.csv": r"\W*pools\W+policy\W+episode\W",
}
_MOST_READ = 2**20  # bytes


def check_target(path: StrPath, kind: str) -> None:
    """Refuse a path that cannot be written, or that holds another kind of file."""
    _check_folder(Path(path))
    if not _may_replace(Path(path), _BEGINNINGS[kind]):
        what = f"a {kind} that darkpool wrote" if "." in kind else kind
        raise InputError(
            f"will not write over {path}, which is not {what}. Move it, or choose another place"
        )


def check_results(folder: StrPath, job: str) -> Path:
    """Refuse a folder in which a job's files cannot be saved. Return the path of its page."""
    for name in _RESULTS[job]:
        check_target(Path(folder, name), name)
    return page_path(Path(folder, job), job)


def check_outputs(out: StrPath | None, save_policy: StrPath | None) -> None:
    """Refuse before a backtest what would fail to be written after it."""
    results = []
    if out is not None:
        results = [check_results(out, "backtest"), *(Path(out, n) for n in _RESULTS["backtest"])]
    if save_policy is not None:
        check_target(save_policy, LEARNING)
        if any(each.resolve().is_relative_to(Path(save_policy).resolve()) for each in results):
            raise InputError(f"{save_policy}: the results go there. Save the policy elsewhere")


def page_path(named: Path, job: str) -> Path:
    """Return `report.html` beside `named`, or `named` with `.html` if another file is there."""
    pages = [named.with_name("report.html"), named.with_name(f"{named.name}.html")]
    for page in pages:
        if page != named and _may_replace(page, f"(?s).{{0,1000}}{page_marker(job)}"):
            return page
    raise InputError(f"will not write over {pages[0]} or {pages[1]}, which {job} did not write")


def page_marker(job: str) -> str:
    """Return the text near the top of a page that tells which job wrote it."""
    return f'<meta name="generator" content="darkpool {job}">'


def save_results(folder: StrPath, job: str, files: Mapping[str, str], html: str) -> Path:
    """Write a job's files and its page, all or none, and return the page's path."""
    page = check_results(folder, job)
    write_files({Path(folder, name): text for name, text in files.items()} | {page: html})
    return page


def write_files(contents: Mapping[Path, str | bytes]) -> None:
    """Write every file beside its target, then move them all into place.

    A failure while writing leaves every earlier file as it was. Missing folders are made.
    """
    staged: dict[Path, Path] = {}
    try:
        for path, content in contents.items():
            target = path.resolve()
            if target.exists() and not target.is_file():
                raise InputError(f"{path}: cannot write it: not a regular file")
            target.parent.mkdir(parents=True, exist_ok=True)
            draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
            with open(draft, "xb") as file:
                staged[draft] = target
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
        for draft, path in staged.items():
            os.replace(draft, path)
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}") from None
    finally:
        for draft in staged:
            draft.unlink(missing_ok=True)


def _check_folder(path: Path) -> None:
    """Try to make a file in the nearest folder above `path` that exists."""
    try:
        if path.is_dir():
            raise InputError(f"{path}: a file is to be written there, and this is a folder")
        nearest = next(each for each in Path(os.path.realpath(path)).parents if each.exists())
        if not nearest.is_dir():
            raise InputError(f"{path.parent}: cannot write there: {nearest} is not a folder")
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(f"{path.parent}: cannot write there: {error.strerror}") from None


def _may_replace(path: Path, beginning: str) -> bool:
    """Say whether nothing would be lost at `path` but a file that begins in this way."""
    if not os.path.isfile(path):
        return not os.path.exists(path)
    try:
        with path.open("rb") as file:
            head = file.read(_MOST_READ)
    except OSError:
        return False
    return not head or re.match(beginning.encode(), head.replace(b"\0", b"")) is not None
