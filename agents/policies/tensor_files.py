"""Arrays with a JSON description in one safetensors file. Reading one never unpickles."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from safetensors import SafetensorError
from safetensors.numpy import load, save

from farenv.errors import InputError
from farenv.files.documents import (
    PathLike,
    check_header,
    decode,
    header,
    naming,
    parse_json,
    read_bytes,
    write_atomically,
)
from farenv.model.arrays import Array

_DESCRIPTION = "description.json"


def write_tensors(
    path: PathLike, kind: str, description: Mapping[str, Any], arrays: Mapping[str, Array]
) -> None:
    """Write the file atomically."""
    text = json.dumps(header(kind) | dict(description), allow_nan=False).encode()
    contents = {name: np.require(array, requirements="C") for name, array in arrays.items()}
    write_atomically(path, save(contents | {_DESCRIPTION: np.frombuffer(text, np.uint8)}))


def read_tensors(path: PathLike, kind: str) -> tuple[dict[str, Any], dict[str, Array]]:
    """The description and the arrays."""
    with naming(path):
        content = read_bytes(path)
        if content.startswith(b"PK"):
            raise InputError(
                f"not a farenv-{kind} file but a zip archive; farenv does not load pickled models"
            )
        try:
            arrays = load(content)
            description = parse_json(decode(arrays.pop(_DESCRIPTION).tobytes()))
        except (SafetensorError, KeyError) as error:
            raise InputError(f"the file is cut short or is not a farenv-{kind} file ({error})") from None
        check_header(description, kind)
    return description, arrays


def with_prefix(prefix: str, arrays: Mapping[str, Array]) -> dict[str, Array]:
    """The arrays, named `prefix/name`."""
    return {f"{prefix}/{name}": array for name, array in arrays.items()}


def under_prefix(prefix: str, arrays: Mapping[str, Array]) -> dict[str, Array]:
    """The inverse of `with_prefix`."""
    return {name.removeprefix(f"{prefix}/"): a for name, a in arrays.items() if name.startswith(f"{prefix}/")}
