"""The random part of the channel, and its sampler."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from farenv.errors import InputError, unknown, whole_number
from farenv.model.arrays import COMPLEX_FIELDS, Array, Batch, Shapes, refuse_rows
from farenv.model.scenario import Scenario

STREAMS = ("test", "validation", "training")
MAX_DRAWS = 1_000_000
MAX_CHANNEL_ENTRIES = 100_000_000
MAX_SEED = 2**32 - 1


@dataclass(frozen=True, eq=False)
class Draws(Batch):
    """D channel draws. Angles are (elevation, azimuth); NLoS entries are CN(0, 1)."""

    user_xy_m: Array  # [D, K, 2]
    user_shadowing: Array  # [D, K]
    bs_shadowing: Array  # [D]
    user_aod_rad: Array  # [D, K, 2]
    relay_aoa_rad: Array  # [D, K, 2]
    relay_aod_rad: Array  # [D, 2]
    bs_aoa_rad: Array  # [D, 2]
    user_nlos: Array  # complex [D, Mu, K]
    bs_nlos: Array  # complex [D, N, Mb]

    def check(self, scenario: Scenario) -> None:
        """Raise InputError unless these draws can occur in `scenario`."""
        if len(self) == 0:
            raise InputError("there are no draws")
        self._check_arrays(draw_shapes(scenario), len(self))
        refuse_rows(self.user_shadowing < 0, "user_shadowing is negative")
        refuse_rows(self.bs_shadowing <= 0, "bs_shadowing must be positive")
        refuse_rows(
            self.user_xy_m[..., 1] <= scenario.wall_far_side_m,
            "user_xy_m puts a user on the wrong side of the wall; "
            f"y must exceed {scenario.wall_far_side_m:g} m",
        )

    def fingerprint(self) -> str:
        """SHA-256 of the values; it survives a round trip through any file format."""
        digest = hashlib.sha256()
        for field in fields(self):
            dtype = "<c16" if field.name in COMPLEX_FIELDS else "<f8"
            # Adding zero merges -0.0 with 0.0.
            digest.update(np.ascontiguousarray(getattr(self, field.name) + 0.0, dtype).tobytes())
        return digest.hexdigest()

    def generator(self, seed: int) -> np.random.Generator:
        """Random numbers that depend on `seed` and on these values, not on their place in a batch."""
        return np.random.default_rng([check_seed(seed), int(self.fingerprint()[:16], 16)])


def check_seed(seed: int) -> int:
    """`seed`, refused unless every library in use accepts it."""
    return whole_number("seed", seed, 0, MAX_SEED)


def check_count(scenario: Scenario, count: int, name: str = "the number of draws") -> int:
    """`count`, refused if that many channels would not fit in memory."""
    whole_number(name, count, 1, MAX_DRAWS)
    limit = MAX_CHANNEL_ENTRIES // (4 * max(scenario.sizes) ** 2)
    if count > limit:
        raise InputError(f"{name} is limited to {limit:,} at these array sizes, not {count:,}")
    return count


def draw_shapes(scenario: Scenario) -> Shapes:
    """The shape of each field of one draw."""
    users, relay_in, relay_out, bs = scenario.sizes
    return {
        "user_xy_m": (users, 2),
        "user_shadowing": (users,),
        "bs_shadowing": (),
        "user_aod_rad": (users, 2),
        "relay_aoa_rad": (users, 2),
        "relay_aod_rad": (2,),
        "bs_aoa_rad": (2,),
        "user_nlos": (relay_in, users),
        "bs_nlos": (bs, relay_out),
    }


def sample_draws(
    scenario: Scenario, count: int, seed: int = 0, *, stream: str = "test", first: int = 0
) -> Draws:
    """Draws `first` to `first + count - 1` of a seed's test, validation or training stream.

    Draw i depends on neither `count` nor `first`. It is also nested across sizes: more users
    or antennas add entries and keep the others, which pairs the points of a sweep.
    """
    check_count(scenario, count)
    check_seed(seed)
    if stream not in STREAMS:
        raise unknown("stream", stream, STREAMS)
    parts = []
    for begin in range(first, first + count, 256):
        keys = [(STREAMS.index(stream), i) for i in range(begin, min(begin + 256, first + count))]
        seeds = [np.random.SeedSequence(seed, spawn_key=key) for key in keys]
        parts.append(draw_from(scenario, [np.random.default_rng(each) for each in seeds]))
    return Draws.join(parts)


def draw_from(scenario: Scenario, generators: Sequence[np.random.Generator]) -> Draws:
    """One draw from each generator, by inverse transforms of uniform numbers."""
    users, relay_in, relay_out, bs = scenario.sizes
    side = max(scenario.sizes)
    # Each quantity owns columns of a table whose first rows are the same at any size.
    uniform = np.stack([rng.random((side * side, 16)) for rng in generators])
    link, per_user = uniform[:, 0, :5], uniform[:, :users, 5:12]
    return Draws(
        user_xy_m=_user_positions(scenario, per_user[..., :2]),
        user_shadowing=_shadowing(scenario, per_user[..., 2]),
        bs_shadowing=_shadowing(scenario, link[:, 0]),
        user_aod_rad=np.pi * per_user[..., 3:5],
        relay_aoa_rad=np.pi * per_user[..., 5:7],
        relay_aod_rad=np.pi * link[:, 1:3],
        bs_aoa_rad=np.pi * link[:, 3:5],
        user_nlos=_gaussian_matrix(uniform[..., 12:14], relay_in, users),
        bs_nlos=_gaussian_matrix(uniform[..., 14:16], bs, relay_out),
    )


def _user_positions(scenario: Scenario, uniform: Array) -> Array:
    if scenario.user_rectangle_m is not None:
        return np.asarray(scenario.user_center_m + (uniform - 0.5) * scenario.user_rectangle_m)
    offset = scenario.user_radius_m * np.sqrt(uniform[..., 0]) * np.exp(2j * np.pi * uniform[..., 1])
    return np.asarray(scenario.user_center_m + np.stack([offset.real, offset.imag], axis=-1))


def _shadowing(scenario: Scenario, uniform: Array) -> Array:
    from scipy.special import gammaincinv

    shape = scenario.shadowing_shape
    if np.isinf(shape):
        return np.ones_like(uniform)
    return np.asarray(gammaincinv(shape, np.maximum(uniform, 2.0**-53)) / shape)


def _gaussian_matrix(uniform: Array, rows: int, columns: int) -> Array:
    row, column = np.indices((rows, columns))
    # Numbering entries shell by shell keeps a small matrix the corner of a larger one.
    shell = np.maximum(row, column)
    entries = uniform[:, shell * shell + shell + row - column]
    return np.asarray(np.sqrt(-np.log1p(-entries[..., 0])) * np.exp(2j * np.pi * entries[..., 1]))
