"""`robust`: the design with the best mean objective over the channels that an estimate leaves possible."""

import math
import time
from collections.abc import Collection
from dataclasses import replace

import numpy as np
from joblib import Parallel, delayed

from classical.search.chains import fits_float32
from classical.search.fast import solve_fast
from farenv.kernel.physics.link import Links
from farenv.kernel.physics.spacing import Spacer
from farenv.kernel.search.local import Space, climb
from farenv.kernel.search.sampled import SampledChannels, pack_with_precoders
from farenv.model.arrays import Array
from farenv.model.channel import unit_columns, with_mmse
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.estimates import estimate_draws, on_true_channel, plausible_draws, without_csi_errors
from farenv.model.loading import accepts_scenario_names
from farenv.model.packing import unpack_designs
from farenv.model.scenario import Scenario
from farenv.parallel import count_jobs

SAMPLES = 256  # for each draw
# The rounds of the race: how many designs take part, their steps, and the first step in `Space.scale`.
ROUNDS = ((24, 80, 0.3), (6, 160, 0.15), (2, 240, 0.07))
START_SHARES = (0.15, 0.7)  # random starts fill from this share of each region's sides to that
FIRST_CLIMB_STEPS = 30
PRECODER_SCALE = 0.2  # as `Space.scale`, for the entries of a precoder of length 1
_DECAYS = (0.8, 0.95)  # Adam's β1 and β2
_NUMBERS_AT_ONCE = 2**18  # of the samples of the draws that race together


class _Race:
    """Designs for D estimates, as vectors z [D, C, size], which climb the merit of `SampledChannels`."""

    def __init__(
        self, scenario: Scenario, estimates: Draws, held: Collection[str], seed: int, dtype: type
    ) -> None:
        self._scenario, self._estimates, self._space = scenario, estimates, Space(scenario, held=held)
        self._spacer, self._held, self._seed = Spacer(scenario), held, seed
        is_downlink = scenario.link_kind.is_downlink
        self._precoder_entries = 2 * scenario.num_users * scenario.num_bs_antennas * is_downlink
        self._scale = np.append(self._space.scale, np.full(self._precoder_entries, PRECODER_SCALE))
        samples = plausible_draws(scenario, estimates, SAMPLES, seed)
        self._channels = SampledChannels(scenario, samples, len(estimates), len(self._scale), dtype)

    def run(self, trusting: Designs) -> Designs:
        """The winners of a race between the designs that trust the estimates, and random ones."""
        first = pack_with_precoders(self._scenario, trusting)[:, None]
        z = np.concatenate([first, self._random_starts(first[:, 0], ROUNDS[0][0] - 1)], axis=1)
        for count, steps, first_step in ROUNDS:
            z = self._climb(self._best(z, count), steps, first_step)
        return self._unpack(self._best(np.concatenate([first, z], axis=1), 1)[:, 0])

    def _unpack(self, z: Array) -> Designs:
        x, precoders = np.split(z, [self._space.size], axis=1)
        designs = unpack_designs(self._scenario, self._estimates, x)
        if not self._precoder_entries:
            return designs
        rows = precoders.copy().view(complex).reshape(len(z), self._scenario.num_users, -1)
        return replace(designs, precoders=unit_columns(rows.conj().swapaxes(1, 2)))

    def _random_starts(self, z: Array, count: int) -> Array:
        """`count` copies of each z [D, size], with the antennas at random places toward the corners."""
        scenario, space, antennas = self._scenario, self._space, self._space.parts.antennas
        owners = np.arange(len(z)).repeat(count)
        estimates, x = self._estimates[owners], z[owners, : space.size]
        boxes_m = np.outer(np.linspace(*START_SHARES, count), space.high[antennas])
        target = x.copy()
        target[:, antennas] = np.vstack(
            [each.generator(self._seed).uniform(0, boxes_m) for each in self._estimates]
        )
        x = self._spacer.move(x, target, *space.box(x))
        # Fixed precoders make the antennas slow to move, so every other start first climbs on the estimate.
        early = np.tile(np.arange(count) % 2 == 0, len(z))
        x[early] = climb(scenario, estimates[early], x[early], self._held, FIRST_CLIMB_STEPS)
        if self._precoder_entries:
            fitted = pack_with_precoders(
                scenario, with_mmse(scenario, estimates, unpack_designs(scenario, estimates, x))
            )
            fitted[:, np.flatnonzero(space.held)] = x[:, space.held]  # `with_mmse` shares the powers anew
            x = fitted
        return x.reshape(len(z), count, -1)

    def _best(self, z: Array, count: int) -> Array:
        """The `count` vectors of each draw that have the highest merit."""
        order = np.argsort(-self._channels.merits(z), axis=1, kind="stable")
        return np.take_along_axis(z, order[:, :count, None], axis=1)

    def _climb(self, z: Array, steps: int, first_step: float) -> Array:
        """Adam with a falling step, which keeps every limit but the minimum rates. Samples take turns."""
        size, powers, shape = self._space.size, self._space.parts.powers, z.shape
        z = z.reshape(-1, shape[-1])
        low, high = self._space.box(z[:, :size])
        mean, square = np.zeros((2, *z.shape))
        for done in range(steps):
            gradient = self._channels.gradients(z.reshape(shape), done).reshape(z.shape)
            mean += (1 - _DECAYS[0]) * (gradient - mean)
            square += (1 - _DECAYS[1]) * (gradient * gradient - square)
            unbias = math.sqrt(1 - _DECAYS[1] ** (done + 1)) / (1 - _DECAYS[0] ** (done + 1))
            lengths = unbias * first_step * (1 - done / steps) * self._scale
            moved = z + lengths * mean / (np.sqrt(square) + 1e-12)
            if self._precoder_entries:  # the powers share one limit
                moved[:, powers] -= np.log(np.maximum(np.exp(moved[:, powers]).sum(axis=1, keepdims=True), 1))
            moved[:, :size] = self._spacer.move(z[:, :size], moved[:, :size], low, high)
            z = moved
        return z.reshape(shape)


def sampled_merits(scenario: Scenario, estimates: Draws, designs: Designs, samples: int) -> Array:
    """What `robust` climbs, for C designs for each of D estimates, draw after draw, [D · C].

    It is the logarithm of a smooth mean of the objective, in units of its own.
    """
    z = pack_with_precoders(scenario, designs)
    fits = fits_float32(Links(scenario, len(estimates)).load(estimates)).all()
    channels = SampledChannels(
        scenario,
        plausible_draws(scenario, estimates, samples, seed=0),
        len(estimates),
        z.shape[1],
        np.float32 if fits else np.float64,
    )
    return channels.merits(z.reshape(len(estimates), -1, z.shape[1])).ravel()


@accepts_scenario_names
def solve_robust(
    scenario: Scenario,
    draws: Draws,
    start: Designs | None = None,
    *,
    effort: str = "default",
    seed: int = 0,
    jobs: int | None = None,
    held: Collection[str] = (),
) -> Designs:
    """Optimise the mean objective over channels that are sampled around the estimate.

    A sample that misses a minimum rate counts as 0, so the designs keep a margin. The design of `fast` and
    random ones near the regions' corners climb that mean by Adam, in rounds that only the best survive.
    On the downlink the precoders climb too. Without estimation errors, this is `solve_fast`.

    Args:
        scenario: The system, with the sizes of the errors.
        draws: D true channels. The search sees only their estimates.
        start: D designs at which `fast` begins; by default `farenv.starting_designs`.
        effort: Of `fast`: low, default or high.
        seed: With the draw, it decides the result; `jobs` and the other draws do not.
        jobs: Threads; None for all cores.
        held: Design fields that keep their starting values.

    Returns:
        One design for each draw. Combiners are MMSE on the true channel, as for every method.
    """
    if not scenario.has_csi_errors:
        return solve_fast(scenario, draws, start, effort=effort, seed=seed, jobs=jobs, held=held)
    draws.check(scenario)
    believed, estimates = without_csi_errors(scenario), estimate_draws(scenario, draws)
    if start is not None:  # it loses what was fitted to the true channel
        start = with_mmse(believed, estimates, start)

    def solve_part(rows: Array, dtype: type) -> Designs:
        began, own_start = time.perf_counter(), None if start is None else start[rows]
        trusting = solve_fast(
            believed, estimates[rows], own_start, effort=effort, seed=seed, jobs=1, held=held
        )
        return _Race(scenario, estimates[rows], held, seed, dtype).run(trusting).timed(began)

    workers, side = min(count_jobs(jobs), len(draws)), max(scenario.sizes)
    numbers = SAMPLES * side * (side + max(scenario.path_counts))
    size = max(min(math.ceil(len(draws) / workers), _NUMBERS_AT_ONCE // numbers), 1)
    fits = fits_float32(Links(believed, len(estimates)).load(estimates))
    parts = [
        (rows[first : first + size], dtype)
        for rows, dtype in ((np.flatnonzero(fits), np.float32), (np.flatnonzero(~fits), np.float64))
        for first in range(0, len(rows), size)
    ]
    with Parallel(workers, backend="threading") as threads:
        designs = Designs.join(threads(delayed(solve_part)(*part) for part in parts))
    order = np.argsort(np.concatenate([rows for rows, _ in parts]))
    return on_true_channel(scenario, draws, designs[order])
