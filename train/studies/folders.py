"""Output folders that never lose a result, neither an earlier one nor that of a command beside this one."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import Self

from filelock import FileLock, Timeout

from farenv.documents import PathLike, check_target, read_document, write_document
from farenv.errors import InputError

STORE = "store"
RESULTS = Path("results")
_MARKER = "request.json"
_log = logging.getLogger(__name__)


class OutputFolder:
    """A folder that this command alone writes to, until its `with` block ends.

    It is chosen, made and locked on its first use as a path, so a refused request leaves nothing behind.

    Args:
        given: The user's choice, or None for a name below `results`.
        stem: That name, followed by the first free number.
        resumes: Leave the number out, so that the same command carries on there, unless it is in use.
    """

    def __init__(self, given: PathLike | None, stem: str = "", *, resumes: bool = False) -> None:
        self._given, self._stem, self._resumes = given, stem, resumes
        self._locks = ExitStack()

    def _candidates(self) -> Iterator[Path]:
        if self._given is not None:
            yield Path(self._given)
            return
        if self._resumes:
            yield RESULTS / self._stem
        while True:
            yield new_folder(RESULTS, self._stem)

    @cached_property
    def path(self) -> Path:
        """The folder."""
        for folder in self._candidates():
            _earlier_results(folder)
            folder.mkdir(parents=True, exist_ok=True)
            try:
                self._locks.enter_context(FileLock(folder / ".lock", blocking=False))
            except Timeout:
                continue
            return folder
        raise InputError(f"another command is writing to {self._given}; wait for it, or choose another --out")

    def __fspath__(self) -> str:
        return str(self.path)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._locks.close()


def _earlier_results(folder: Path) -> list[Path]:
    """The results in a folder, which is refused if it cannot be written or has other content."""
    check_target(folder / _MARKER, overwrite=True)
    present = [path for path in folder.glob("*") if not path.name.startswith(("earlier-", "."))]
    if present and not (folder / _MARKER).exists():
        raise InputError(f"{folder} holds other files; give a new or empty folder as --out")
    return [path for path in present if path.name not in (STORE, _MARKER)]


def _move_all(paths: list[Path], target: Path) -> None:
    for done, path in enumerate(paths):
        try:
            path.rename(target / path.name)
        except PermissionError:  # Windows moves no file that a viewer or a spreadsheet has open
            for moved in paths[:done]:
                (target / moved.name).rename(moved)
            target.rmdir()
            raise InputError(f"{path} is in use; close it, or choose another --out") from None


def claim_folder(out: PathLike, request: str | None) -> Path:
    """Make `out` ready for the request with this key; None stands for one that never repeats.

    The same request carries on there. Results of another request move to a subfolder `earlier-N`,
    and a folder with other content is refused.
    """
    folder = Path(out)
    results = _earlier_results(folder)
    if results and (request is None or read_document(folder / _MARKER, "request").get("key") != request):
        earlier = new_folder(folder, "earlier")
        _move_all(results, earlier)
        _log.warning("%s held the results of another request; they are now in %s", folder, earlier)
    write_document(folder / _MARKER, "request", {"key": request})
    return folder


def new_folder(parent: PathLike, stem: str) -> Path:
    """Create `parent/stem-N` for the first N that is free. No two callers get the same folder."""
    check_target(Path(parent, stem, _MARKER), overwrite=True)
    Path(parent).mkdir(parents=True, exist_ok=True)
    number = 1
    while True:
        try:
            (folder := Path(parent, f"{stem}-{number}")).mkdir()
        except FileExistsError:
            number += 1
        else:
            return folder
