"""Laws of scattering: how the directions of the paths are distributed.

A law is a function `law(uniform, los_rad)`. It turns independent numbers uniform on [0, 1),
[D, G, L, 2], into the angles (θ, φ) of L paths at one end of G links, [D, G, L, 2]. `los_rad`
[D, G, 1, 2] is the line of sight at that end, for laws that cluster around it.
"""

import hashlib
from collections.abc import Callable

import numpy as np

from farenv.errors import InputError, unknown
from farenv.model.arrays import Array
from farenv.plugins import GIVEN, import_function, name_function, read_function_name, remember

Law = Callable[[Array, Array], Array]
TRACED = "traced"


def isotropic(uniform: Array, los_rad: Array) -> Array:
    """Directions uniform on the sphere: cos θ uniform on [-1, 1], and φ on [0, 2π)."""
    return np.stack([np.arccos(1 - 2 * uniform[..., 0]), 2 * np.pi * uniform[..., 1]], axis=-1)


def ring(uniform: Array, los_rad: Array) -> Array:
    """Clarke and Jakes's ring in the plane of the region: θ = π/2, and φ uniform on [0, 2π)."""
    return np.stack([np.full(uniform.shape[:-1], np.pi / 2), 2 * np.pi * uniform[..., 1]], axis=-1)


def paper(uniform: Array, los_rad: Array) -> Array:
    """θ and φ uniform on [0, π], as the paper draws its lines of sight."""
    return np.asarray(np.pi * uniform)


LAWS: dict[str, Law] = {"isotropic": isotropic, "ring": ring, "paper": paper}
_remember = remember  # pickled scenarios of earlier releases name it here


def _digest(law: Law) -> str:
    """A hash of what a law does. It tells apart two functions of one name, such as closures."""
    probe = np.random.default_rng(0).random((2, 3, 9, 2))
    angles_rad, again = (scatter(law, probe[:, :, 1:].copy(), np.pi * probe[:, :, :1]) for _ in range(2))
    if not np.array_equal(angles_rad, again):
        raise InputError(
            "a law must give the same angles for the same numbers; take all chance from `uniform`"
        )
    return hashlib.sha256((angles_rad.round(6) + 0.0).astype("<f8").tobytes()).hexdigest()[:8]


def read_law(value: object) -> str:
    """The value of the key `scattering`, from a law's name or a function. Nothing is imported."""
    if callable(value):
        return name_function(value, _digest(value))
    if own := read_function_name(value):
        return own
    name = str(value).strip()
    if name.lower() not in (*LAWS, TRACED):
        raise InputError(f"{unknown('law', value, LAWS)}; name a function of your own as FILE.py:FUNCTION")
    return name.lower()


def find_law(name: str) -> Law:
    """The function that `read_law` named. A user's own is imported, and so run, if it is not known."""
    if name == TRACED:
        raise InputError("this scenario's paths were traced, so it cannot be sampled; pass its draws")
    if law := LAWS.get(name) or GIVEN.get(name):
        return law
    place, _, digest = name.partition("#")
    try:
        law = import_function(place)
    except InputError as error:
        raise InputError(f"scattering: new draws need the law itself, but {error}") from None
    if digest not in ("", _digest(law)):
        raise InputError(f"scattering: {place} is no longer the law that this scenario was made with")
    return law


def scatter(law: Law, uniform: Array, los_rad: Array) -> Array:
    """`law(uniform, los_rad)`, refused unless it gives real, finite angles of the right shape."""
    try:
        angles_rad = np.asarray(law(uniform, los_rad.copy()))
    except TypeError as error:
        raise InputError(f"a law of scattering is called as law(uniform, los_rad): {error}") from error
    if (
        angles_rad.shape != uniform.shape
        or angles_rad.dtype.kind not in "fiu"
        or not np.isfinite(angles_rad).all()
    ):
        raise InputError(
            "a law of scattering must return real, finite angles in the shape of its first argument, "
            f"{list(uniform.shape)}; this one returned {angles_rad.dtype} {list(angles_rad.shape)}"
        )
    return angles_rad.astype(float, copy=False)
