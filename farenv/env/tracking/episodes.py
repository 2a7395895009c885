"""A batch of tracking episodes: what both forms of the environment, the methods and training all play."""

from typing import Any, TypeVar

import numpy as np

from farenv.env.actions import checked_actions
from farenv.env.tracking.layout import TrackingLayout, TrackingOptions
from farenv.env.tracking.ledger import add_block, open_ledger
from farenv.env.tracking.observing import Observer
from farenv.errors import InputError
from farenv.kernel.stepping.tracking import (
    Mover,
    Walk,
    distances_m_of,
    free_variables,
    powers_w_of,
    start_vectors,
    unpack_tracks,
)
from farenv.model.arrays import Array, Batch
from farenv.model.channel import with_mmse
from farenv.model.designs import Designs
from farenv.model.draws import Draws, check_count
from farenv.model.estimates import estimate_draws
from farenv.model.motion import advance_draws
from farenv.model.packing import pack_designs, unpack_designs
from farenv.model.parts import design_parts
from farenv.model.scenario import Scenario
from farenv.model.starts import starting_designs
from farenv.model.tracks import Tracks, check_tracking

AnyBatch = TypeVar("AnyBatch", bound=Batch)
_SEEN, _TRUE = 0, -1  # the estimate and the true channel, which are one and the same without errors


def _replaced(batch: AnyBatch, rows: Array, new: AnyBatch) -> AnyBatch:
    """A copy of `batch` with `new` in these rows."""
    order = np.arange(len(batch))
    order[rows] = len(batch) + np.arange(len(rows))
    return type(batch).join([batch, new])[order]


class TrackingEpisodes:
    """`count` episodes of `FluidRelayTrackingEnv`, each with a draw of its own.

    With estimation errors there are two versions of each channel, with accounts of their own. The
    estimate gives the start and the observations, and the true channel gives rewards and infos.

    Attributes:
        blocks: How many blocks of each episode have passed, [count].
    """

    def __init__(self, scenario: Scenario, options: TrackingOptions, count: int) -> None:
        self.scenario, self.options = scenario, options
        self.count = check_count(scenario, count, "the number of environments")
        check_tracking(scenario, self.count)
        self.layout = TrackingLayout(scenario, options)
        self.blocks = np.full(count, scenario.num_blocks)
        self._mover, self._observer = Mover(scenario), Observer(scenario, self.layout, count)
        self._xs = np.empty((scenario.num_blocks + 1, count, design_parts(scenario).size))  # the tracks
        self._free = free_variables(scenario, options.held)
        self._versions: list[Draws] = []

    @property
    def draws(self) -> Draws:
        """The true channels at t = 0."""
        if not self._versions:
            raise InputError("no episode has begun: call reset() first")
        return self._versions[_TRUE]

    @property
    def steps_left(self) -> int:
        """The blocks to come, in the episode that has most."""
        return int(self.scenario.num_blocks - self.blocks.min())

    @property
    def ended(self) -> Array:
        """Which episodes have had all their blocks, [count]."""
        return self.blocks == self.scenario.num_blocks

    def begin(self, draws: Draws, start: Designs | None = None) -> Array:
        """Start all episodes, from `start` or from `farenv.tracking_start`. Returns observations."""
        scenario = self.scenario
        if len(draws) != self.count:
            raise InputError(f"{self.count} environment(s) need as many draws, not {len(draws)}")
        estimate = estimate_draws(scenario, draws)
        if start is None:
            x = start_vectors(scenario, estimate, self.options.held)
        else:
            x = pack_designs(scenario, starting_designs(scenario, draws, start))
        self._versions = [estimate, draws] if scenario.has_csi_errors else [draws]
        self._x = self._xs[0] = x
        self.blocks = np.zeros(self.count, int)
        self._walks = [Walk(scenario, each) for each in self._versions]
        self._ledgers = [open_ledger(scenario, x, walk.rates(x)) for walk in self._walks]
        self._observer.begin(estimate, self._walks[_SEEN], x)
        return self._observe(np.zeros(x.shape))

    def step(self, actions: Any) -> tuple[Array, Array]:
        """Play one block with actions [count, size]. Returns observations and rewards in Mbit/J."""
        if self.steps_left == 0:
            raise InputError("no episode is in play: call reset() first")
        return self.step_to(self.target_of(actions))

    def target_of(self, actions: Any) -> Array:
        """The design vectors [count, n], within all limits, to which actions [count, size] would lead."""
        checked = checked_actions(actions, (self.count, self.layout.action_size))
        return self._mover.move(self._x, np.where(self._free, self.layout.decode(checked), 0))

    def step_to(self, x: Array) -> tuple[Array, Array]:
        """As `step`, for design vectors x [count, n] that are known to be within all limits."""
        scenario, change, earned = self.scenario, x - self._x, self._earned_mbit_per_j()
        self._x, distances_m = x, distances_m_of(scenario, change)
        for version, walk in enumerate(self._walks):
            walk.advance()
            self._ledgers[version] = add_block(
                scenario, self._ledgers[version], x, walk.rates(x), distances_m
            )
        self.blocks = np.minimum(self.blocks + 1, scenario.num_blocks)
        self._xs[self.blocks, np.arange(self.count)] = x
        return self._observe(change), self._earned_mbit_per_j() - earned

    def _earned_mbit_per_j(self) -> Array:
        """The rewards so far: the EE so far, times the share of the episode that has passed."""
        return np.asarray(self._ledgers[_TRUE].ee_mbit_per_j * self.blocks / self.scenario.num_blocks)

    def _observe(self, change: Array) -> Array:
        return self._observer.update(self._walks[_SEEN], self._ledgers[_SEEN], self._x, change, self.blocks)

    def adopt(self, rows: Array, other: "TrackingEpisodes") -> None:
        """Put the episodes of `other`, which have just begun, into these rows."""
        self._x[rows], self._xs[0, rows], self.blocks[rows] = other._x, other._x, other.blocks
        self._observer.rows[rows] = other._observer.rows
        self._versions = [_replaced(a, rows, b) for a, b in zip(self._versions, other._versions, strict=True)]
        self._ledgers = [_replaced(a, rows, b) for a, b in zip(self._ledgers, other._ledgers, strict=True)]
        self._walks = [Walk(self.scenario, each, self.blocks) for each in self._versions]

    def info(self) -> dict[str, Array]:
        """New arrays of physical values on the true channel, each with a leading axis of `count`."""
        names = ("bits", "joules", "moved_m", "outage", "ee_mbit_per_j", "rates_bps")
        info = {name: getattr(self._ledgers[_TRUE], name).copy() for name in names}
        return info | {"power_w": powers_w_of(self.scenario, self._x)}

    def variables(self) -> Array:
        """The designs in play as vectors x, [count, n]."""
        return self._x.copy()

    def designs(self, best: bool = False) -> Designs:
        """The designs in play, with MMSE combiners for the true channel at the present time."""
        if best:
            raise InputError("a track is judged as a whole and has no best design; ask for the track")
        scenario = self.scenario
        now = advance_draws(scenario, self.draws, self.blocks * scenario.block_s)
        return with_mmse(scenario, now, unpack_designs(scenario, now, self._x))

    def tracks(self) -> Tracks:
        """The tracks so far; in the blocks that are yet to come they stand still."""
        scenario, draws = self.scenario, self.draws
        start = with_mmse(scenario, draws, unpack_designs(scenario, draws, self._xs[0]))
        blocks = np.minimum(np.arange(1, scenario.num_blocks + 1), self.blocks[:, None])
        return unpack_tracks(scenario, start, self._xs[blocks, np.arange(self.count)[:, None]])
