"""The laws of a draw, as inverse transforms of uniform numbers."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from farenv.model.arrays import Array
from farenv.model.randomness import complex_gaussian, keyed_uniform, keys_of
from farenv.model.scattering import find_law, scatter
from farenv.model.scenario import Scenario

_TABLE_NUMBERS_AT_ONCE = 2**20


def sample_fields(scenario: Scenario, generators: Sequence[np.random.Generator]) -> dict[str, Any]:
    """The fields of `Draws`, with one draw from each generator.

    A link without a relay takes the users' hop from the same numbers, with the BS in the place of FAR-U.
    """
    fields = _relay_fields(scenario, generators)
    if scenario.has_relay:
        return fields
    arrivals = {"user_aoa_rad": "relay_aoa_rad", "user_path_aoa_rad": "relay_path_aoa_rad"}
    own = {name: values for name, values in fields.items() if name.startswith("user_")}
    return own | {name: fields[source] for name, source in arrivals.items() if source in fields}


def _relay_fields(scenario: Scenario, generators: Sequence[np.random.Generator]) -> dict[str, Any]:
    users, relay_in, relay_out, bs = scenario.sizes
    link, per_user, user_entries, bs_entries = _uniform_numbers(scenario, generators)
    line_of_sight = {
        "user_aod_rad": np.pi * per_user[..., 3:5],
        "relay_aoa_rad": np.pi * per_user[..., 5:7],
        "relay_aod_rad": np.pi * link[:, 1:3],
        "bs_aoa_rad": np.pi * link[:, 3:5],
    }
    if scenario.has_paths:
        scattered = _paths(scenario, link, per_user, line_of_sight)
        scattered["user_nlos"] = np.zeros((len(link), relay_in, users), complex)
        scattered["bs_nlos"] = np.zeros((len(link), bs, relay_out), complex)
    else:
        scattered = {"user_nlos": complex_gaussian(user_entries), "bs_nlos": complex_gaussian(bs_entries)}
    large_scale = {
        "user_xy_m": _user_positions(scenario, per_user[..., :2]),
        "user_shadowing": _shadowing(scenario, per_user[..., 2]),
        "bs_shadowing": _shadowing(scenario, link[:, 0]),
    }
    return large_scale | line_of_sight | scattered


def _uniform_numbers(scenario: Scenario, generators: Sequence[np.random.Generator]) -> list[Array]:
    """The numbers of the BS's link [D, 5], the users [D, K, 7], and both frozen matrices [D, ., ., 2]."""
    size, places = _table_places(*scenario.sizes)
    # Only a part of each generator's table is used, so a few tables are held at a time.
    tables = np.empty((min(len(generators), max(1, _TABLE_NUMBERS_AT_ONCE // size)), size))
    parts = []
    for first in range(0, len(generators), len(tables)):
        some = generators[first : first + len(tables)]
        for rng, table in zip(some, tables, strict=False):
            rng.random(out=table)
        parts.append([tables[: len(some)].take(each, axis=1) for each in places])
    return [np.concatenate(each) for each in zip(*parts, strict=True)]


@lru_cache(maxsize=64)
def _table_places(users: int, relay_in: int, relay_out: int, bs: int) -> tuple[int, list[Array]]:
    """The size of a draw's table of uniform numbers, and where each quantity lies in it."""
    # Each quantity owns columns of a table whose first rows are the same at any size.
    table = np.arange(16 * max(users, relay_in, relay_out, bs) ** 2).reshape(-1, 16)

    def entries(rows: int, columns: int) -> Array:
        # Numbering entries shell by shell keeps a small matrix the corner of a larger one.
        row, column = np.indices((rows, columns))
        shell = np.maximum(row, column)
        return np.asarray(shell * shell + shell + row - column)

    return table.size, [
        table[0, :5].copy(),
        table[:users, 5:12].copy(),
        table[entries(relay_in, users), 12:14],
        table[entries(bs, relay_out), 14:16],
    ]


def _paths(
    scenario: Scenario, link: Array, per_user: Array, line_of_sight: dict[str, Array]
) -> dict[str, Any]:
    """The paths and velocities. A link's own numbers are their key, so they nest across all sizes."""
    user_keys, bs_keys = keys_of(per_user[..., :2]), keys_of(link[:, None, :2])
    law = find_law(scenario.scattering)

    def hop(keys: Array, count: int, gains: str, *ends: str) -> dict[str, Array]:
        uniform = keyed_uniform(keys, (count, 3, 2))
        paths = {gains: complex_gaussian(uniform[..., 0, :]) / np.sqrt(count)}
        for column, name in enumerate(ends, start=1):
            los_rad = line_of_sight[name.replace("_path", "")].reshape(*keys.shape, 1, 2)
            paths[name] = scatter(law, uniform[..., column, :], los_rad)
        return paths

    values = hop(
        user_keys, scenario.num_user_paths, "user_path_gains", "user_path_aod_rad", "relay_path_aoa_rad"
    )
    bs_paths = hop(bs_keys, scenario.num_bs_paths, "bs_path_gains", "relay_path_aod_rad", "bs_path_aoa_rad")
    values |= {name: value[:, 0] for name, value in bs_paths.items()}
    if scenario.has_motion:
        heading = 2 * np.pi * keyed_uniform(~user_keys, ())
        direction = np.stack([np.cos(heading), np.sin(heading)], axis=-1)
        values["user_velocity_m_per_s"] = scenario.user_speed_m_per_s * direction
    return values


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
