"""Arrays with a JSON description in one safetensors file. Reading one never unpickles."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from farenv.documents import (
    PathLike,
    check_header,
    decode,
    header,
    naming,
    parse_json,
    write_atomically,
)
from farenv.errors import InputError
from farenv.model.arrays import Array

_DESCRIPTION = "description.json"
_VERSIONS = {"policy": 3, "checkpoint": 3, "demonstrations": 1}


def write_tensors(
    path: PathLike, kind: str, description: Mapping[str, Any], arrays: Mapping[str, Array]
) -> None:
    """Write the file atomically, in the newest version of its kind."""
    text = json.dumps(header(kind, _VERSIONS[kind]) | dict(description), allow_nan=False).encode()
    contents = {name: np.require(array, requirements="C") for name, array in arrays.items()}
    write_atomically(path, save(contents | {_DESCRIPTION: np.frombuffer(text, np.uint8)}))


def read_tensors(path: PathLike, kind: str, prefix: str = "") -> tuple[dict[str, Any], dict[str, Array]]:
    """The description, and the arrays whose names begin with `prefix`.

    Arrays are copied out one by one, so a file of any size can be read, and it is closed afterwards.
    """
    with naming(path):
        try:
            with Path(path).open("rb") as file:
                opening = file.read(4)
            if opening == b"PK\x03\x04":
                raise InputError(
                    f"not a farenv-{kind} file but a zip archive; farenv does not load pickled models here"
                )
            if not opening:
                raise InputError("the file is empty")
            with safe_open(Path(path), "numpy") as tensors:
                description = parse_json(decode(tensors.get_tensor(_DESCRIPTION).tobytes()))
                check_header(description, kind, _VERSIONS[kind])
                names = [name for name in tensors.keys() if name.startswith(prefix)]  # noqa: SIM118
                return description, {name: tensors.get_tensor(name) for name in names if name != _DESCRIPTION}
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror or error}") from None
        except (SafetensorError, TypeError) as error:
            raise InputError(f"the file is cut short or is not a farenv-{kind} file ({error})") from None


def with_prefix(prefix: str, arrays: Mapping[str, Array]) -> dict[str, Array]:
    """The arrays, named `prefix/name`."""
    return {f"{prefix}/{name}": array for name, array in arrays.items()}


def under_prefix(prefix: str, arrays: Mapping[str, Array]) -> dict[str, Array]:
    """The inverse of `with_prefix`."""
    return {name.removeprefix(f"{prefix}/"): a for name, a in arrays.items() if name.startswith(f"{prefix}/")}
