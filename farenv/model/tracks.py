"""The decision when users move: where every antenna stands in every block. And its score."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from farenv.errors import InputError
from farenv.model.arrays import Array, Batch, Shapes
from farenv.model.channel import with_mmse
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.grids import TOLERANCE_M
from farenv.model.loading import accepts_scenario_names
from farenv.model.motion import (
    advance_draws,
    block_accounts,
    count_instants,
    numbers_per_channel,
    reach_m,
    sending_share,
)
from farenv.model.objectives import EE, Objective
from farenv.model.parts import ANTENNA_FIELDS
from farenv.model.scenario import Scenario
from farenv.model.scoring import broken_limits, score

MAX_TRACK_NUMBERS = 500_000_000  # 4 GB
_BLOCKS_AT_ONCE = 2048
_NUMBERS_AT_ONCE = 2**18  # as `numbers_per_channel` counts them


@dataclass(frozen=True, eq=False)
class Tracks(Batch):
    """One track for each of D draws: a design for t = 0, then positions and powers for B blocks.

    The regions stay where `start` puts them, and the combiners are MMSE in every block.

    Attributes:
        start: The designs at t = 0, which cost nothing.
        antennas_m: (x, z) within its region of each of the A = K + Mu + Mb + N antennas (the users',
            FAR-U, FAR-B, the BS's) in blocks 1 to B, [D, B, A, 2].
        power_w: Transmit powers in those blocks, [D, B, K].
        seconds: A solver's note of its time for each draw, [D]. No score depends on a note.
        history_mbit_per_j: A solver's note of its EE after each iteration.
        status: A solver's note of how it ended.
    """

    start: Designs
    antennas_m: Array
    power_w: Array
    seconds: Array | None = field(default=None, kw_only=True)
    history_mbit_per_j: tuple[Array, ...] | None = field(default=None, kw_only=True)
    status: tuple[str, ...] | None = field(default=None, kw_only=True)

    def __getitem__(self, index: int | slice | Sequence[int] | Array) -> Self:
        return replace(super().__getitem__(index), start=self.start[index])

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """The parts, one after another, as one batch."""
        return replace(super().join(parts), start=Designs.join([part.start for part in parts]))

    @property
    def relay(self) -> str:
        """The kind of relay, as in `Designs`."""
        return self.start.relay

    def timed(self, began: float) -> "Tracks":
        """A copy that shares out the time since `began`, a value of `time.perf_counter`."""
        return replace(self, seconds=np.full(len(self), (time.perf_counter() - began) / len(self)))

    def check(self, scenario: Scenario, count: int) -> None:
        """Raise InputError unless these are `count` finite tracks of the scenario's sizes and length."""
        self.start.check(scenario, count)
        self._check_arrays(track_shapes(scenario), count)

    def path_m(self) -> Array:
        """Every antenna's place from t = 0 to the last block, [D, B + 1, A, 2]."""
        return np.concatenate([all_antennas_m(self.start)[:, None], self.antennas_m], axis=1)

    def block_designs(self, which: Array | None = None) -> Designs:
        """The designs of all D·B blocks, track after track, or those numbered `which` among them.

        They have the start's combiners.
        """
        count, num_blocks = self.power_w.shape[:2]
        rows, blocks = np.divmod(np.arange(count * num_blocks) if which is None else which, num_blocks)
        # In one memory order, sums come out the same to the bit, however a file laid the arrays out.
        antennas_m = np.ascontiguousarray(self.antennas_m[rows, blocks])
        return with_antennas(self.start[rows], antennas_m, np.ascontiguousarray(self.power_w[rows, blocks]))


def check_tracking(scenario: Scenario, count: int) -> None:
    """Raise InputError unless `count` tracks of this scenario can be made and scored."""
    scenario.require_papers_case("tracking", "standing users")
    per_block = 2 * sum(scenario.sizes) + scenario.num_users
    if count * scenario.num_blocks * per_block > MAX_TRACK_NUMBERS:
        raise InputError(
            f"{count:,} tracks of {scenario.num_blocks:,} blocks exceed 4 GB; lower num_blocks, or take "
            f"at most {MAX_TRACK_NUMBERS // (scenario.num_blocks * per_block):,} at a time"
        )


def track_shapes(scenario: Scenario) -> Shapes:
    """The shape of each array of one track, apart from its start."""
    blocks = scenario.num_blocks
    return {"antennas_m": (blocks, sum(scenario.sizes), 2), "power_w": (blocks, scenario.num_users)}


def all_antennas_m(designs: Designs) -> Array:
    """The antennas of D designs in the order of a track, [D, A, 2]."""
    return np.concatenate([getattr(designs, name) for name in ANTENNA_FIELDS], axis=1)


def with_antennas(designs: Designs, antennas_m: Array, power_w: Array) -> Designs:
    """The designs with other antennas [D, A, 2], in the order of a track, and other powers [D, K]."""
    ends = np.cumsum([getattr(designs, name).shape[1] for name in ANTENNA_FIELDS])
    arrays: dict[str, Any] = dict(zip(ANTENNA_FIELDS, np.split(antennas_m, ends[:-1], axis=1), strict=True))
    return replace(designs, power_w=power_w, **arrays)


def without_notes(designs: Designs) -> Designs:
    """The designs as the start of tracks, which carry a solver's notes themselves."""
    return replace(designs, seconds=None, history_mbit_per_j=None, status=None)


@accepts_scenario_names
def hold_designs(scenario: Scenario, designs: Designs) -> Tracks:
    """Tracks that stand still: how a method for standing channels enters a scenario with moving users.

    Args:
        scenario: Gives the number of blocks.
        designs: D designs for t = 0, for any kind of relay.

    Returns:
        Tracks that keep those positions and powers in every block, with the designs' notes.
    """
    check_tracking(scenario, len(designs))
    designs.check(scenario, len(designs))
    return Tracks(
        start=without_notes(designs),
        antennas_m=np.repeat(all_antennas_m(designs)[:, None], scenario.num_blocks, axis=1),
        power_w=np.repeat(designs.power_w[:, None], scenario.num_blocks, axis=1),
        seconds=designs.seconds,
        history_mbit_per_j=designs.history_mbit_per_j,
        status=designs.status,
    )


@dataclass(frozen=True, eq=False)
class TrackScores(Batch):
    """How D tracks of B blocks fare on their draws.

    Attributes:
        ee_mbit_per_j: The episode's bits over its joules, whether feasible or not, [D].
        outage_share: The share of blocks that missed a minimum rate, and so counted no bits, [D].
        distance_m: The distance that all antennas moved together, [D].
        moving_energy_share: The share of the joules that moving took, [D].
        rates_bps: Each user's counted bits over the episode's time, [D, K].
        total_power_w: The joules over the episode's time, [D].
        feasible: Whether the region, spacing, speed and power limits all hold, [D].
        broken: For each track, the design fields out of limits at some time, or "speed".
        bits: Of each block, [D, B].
        joules: Of each block, [D, B].
        moved_m: Of each block, summed over the antennas, [D, B].
        outage: Of each block, bool [D, B].
    """

    ee_mbit_per_j: Array
    outage_share: Array
    distance_m: Array
    moving_energy_share: Array
    rates_bps: Array
    total_power_w: Array
    feasible: Array
    broken: tuple[tuple[str, ...], ...]
    bits: Array
    joules: Array
    moved_m: Array
    outage: Array

    @property
    def objective(self) -> Objective:
        """What `value` is. Tracks are always judged by their EE."""
        return EE

    @property
    def value(self) -> Array:
        """The objective's value, whether the track is feasible or not, [D]."""
        return self.ee_mbit_per_j

    @property
    def counted_value(self) -> Array:
        """The value that enters a mean: 0 for a track that breaks a limit, [D]."""
        return np.where(self.feasible, self.value, 0.0)

    @property
    def counted_ee_mbit_per_j(self) -> Array:
        """The EE that enters a mean, which for tracks is `counted_value`, [D]."""
        return self.counted_value


@accepts_scenario_names
def score_tracks(scenario: Scenario, draws: Draws, tracks: Tracks) -> TrackScores:
    """Score each track on its draw: EE = Σ_n bits_n / Σ_n joules_n.

    In block n the antennas first move for a time τ, and the users then send. R_k is the mean of the rates
    of `farenv.score`, with MMSE combiners, over J instants of that sending time:

        t_j = nT - (T - τ) j / J,   j = 0, ..., J - 1
        J = ceil(speed of the draw's fastest user · T / (0.1 λ)), from 1 to 64

    Bits and joules follow as in `farenv.model.motion.block_accounts`. Spacing is required where antennas
    stand, not on their way.

    Args:
        scenario: The scenario of the draws.
        draws: D draws at t = 0: the true channels, never an estimate.
        tracks: One track for each draw.

    Returns:
        The scores.
    """
    check_tracking(scenario, len(draws))
    draws.check(scenario)
    tracks.check(scenario, len(draws))
    size = max(1, _BLOCKS_AT_ONCE // scenario.num_blocks)
    pieces = [slice(first, first + size) for first in range(0, len(draws), size)]
    return TrackScores.join([_score(scenario, draws[rows], tracks[rows]) for rows in pieces])


def _block_means(
    scenario: Scenario, draws: Draws, tracks: Tracks, sending: Array
) -> tuple[Array, Array, list[set[str]]]:
    """Score the instants of all blocks, a few at a time so that memory does not grow with B.

    Args:
        scenario: The scenario of the draws.
        draws: D draws at t = 0.
        tracks: One track for each draw.
        sending: (T - τ)/T, [D, B].

    Returns:
        The means over each block of the rates [D, B, K] and of the total power [D, B], and for each
        track the names of all that `farenv.score` found broken.
    """
    instants = count_instants(scenario, draws)
    rates_bps, power_w = np.zeros(tracks.power_w.shape), np.zeros(sending.shape)
    broken: list[set[str]] = [set() for _ in range(len(draws))]
    size = max(1, _NUMBERS_AT_ONCE // numbers_per_channel(scenario))
    for j in range(instants.max()):
        blocks_with_j = np.flatnonzero(np.repeat(j < instants, scenario.num_blocks))
        for first in range(0, len(blocks_with_j), size):
            which = blocks_with_j[first : first + size]
            rows, blocks = np.divmod(which, scenario.num_blocks)
            seconds = (blocks + 1 - sending[rows, blocks] * j / instants[rows]) * scenario.block_s
            later = advance_draws(scenario, draws[rows], seconds)
            scores = score(scenario, later, with_mmse(scenario, later, tracks.block_designs(which)))
            rates_bps[rows, blocks] += scores.rates_bps
            power_w[rows, blocks] += scores.total_power_w
            for row, names in zip(rows, scores.broken, strict=True):
                broken[row].update(names)
    return rates_bps / instants[:, None, None], power_w / instants[:, None], broken


def _score(scenario: Scenario, draws: Draws, tracks: Tracks) -> TrackScores:
    distances_m = np.ascontiguousarray(np.linalg.norm(np.diff(tracks.path_m(), axis=1), axis=-1))
    sending = sending_share(scenario, distances_m)
    rates_bps, power_w, broken_in_blocks = _block_means(scenario, draws, tracks, sending)
    accounts = block_accounts(scenario, rates_bps, power_w, distances_m)

    # A missed minimum rate is an outage of its block, and breaks no limit of the track.
    broken = broken_limits(scenario, tracks.start) | {"relay_gains": np.zeros(len(draws), bool)}
    for name in broken:
        broken[name] |= [name in names for names in broken_in_blocks]
    broken["speed"] = distances_m.max(axis=(1, 2)) > reach_m(scenario) + TOLERANCE_M
    flags = np.stack(list(broken.values()), axis=-1)

    joules, distance_m = accounts.joules.sum(axis=1), accounts.moved_m.sum(axis=1)
    return TrackScores(
        ee_mbit_per_j=accounts.bits.sum(axis=1) / joules / 1e6,
        outage_share=accounts.outage.mean(axis=1),
        distance_m=distance_m,
        moving_energy_share=scenario.antenna_energy_j_per_m * distance_m / joules,
        rates_bps=accounts.rates_bps.mean(axis=1),
        total_power_w=joules / (scenario.num_blocks * scenario.block_s),
        feasible=np.asarray(~flags.any(axis=-1)),
        broken=tuple(tuple(name for name, bad in zip(broken, row, strict=True) if bad) for row in flags),
        bits=accounts.bits,
        joules=accounts.joules,
        moved_m=accounts.moved_m,
        outage=accounts.outage,
    )
