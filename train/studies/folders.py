"""Output folders that never lose an earlier result."""

import itertools
import logging
from pathlib import Path

from farenv.errors import InputError
from farenv.files.documents import PathLike, check_target, read_document, write_document

STORE = "store"
_MARKER = "request.json"
_log = logging.getLogger(__name__)


def claim_folder(out: PathLike, request: str | None) -> Path:
    """Make `out` ready for the request with this key; None stands for one that never repeats.

    The same request carries on there. Results of another request move to a subfolder `earlier-N`,
    and a folder with other content is refused.
    """
    folder, marker = Path(out), Path(out) / _MARKER
    check_target(marker, overwrite=True)
    present = [path for path in folder.glob("*") if not path.name.startswith(("earlier-", "."))]
    if present and not marker.exists():
        raise InputError(f"{folder} holds other files; give a new or empty folder as --out")
    results = [path for path in present if path.name not in (STORE, _MARKER)]
    if results and (request is None or read_document(marker, "request").get("key") != request):
        earlier = new_folder(folder, "earlier")
        for path in results:
            path.rename(earlier / path.name)
        _log.warning("%s held the results of another request; they are now in %s", folder, earlier)
    write_document(marker, "request", {"key": request})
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


def unused_folder(parent: PathLike, stem: str) -> Path:
    """`parent/stem-N` for the first N that is free."""
    return next(path for n in itertools.count(1) if not (path := Path(parent, f"{stem}-{n}")).exists())
