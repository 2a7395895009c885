"""`static`: one layout for the whole scenario, as an installer who knows only its statistics would choose."""

from collections.abc import Collection

import numpy as np

from classical.baselines.layouts import Layouts
from farenv.errors import InputError
from farenv.kernel.physics.evaluator import Evaluator
from farenv.model.arrays import Array
from farenv.model.designs import Designs
from farenv.model.draws import Draws, check_seed, sample_draws
from farenv.model.estimates import on_estimates
from farenv.model.packing import pack_designs
from farenv.model.scenario import Scenario
from farenv.model.starts import common_layout

TRAINING_DRAWS = 512
STARTS = 8
STEPS = 200
STEP_WAVELENGTHS = 0.05
POWER_UPDATES = 2
_TRAINING_ENTRIES = 2**15  # large arrays train on fewer draws
_LAYOUTS: dict[tuple[object, ...], Array] = {}  # those that this process has trained


def _train(layouts: Layouts, draws: Draws, seed: int) -> Array:
    """The design vector [n] with the best mean objective on `draws`, by Adam from several random layouts."""
    scenario, evaluator, powers = layouts.scenario, Evaluator(layouts.scenario, draws), layouts.powers
    common = pack_designs(scenario, common_layout(scenario, 1))[0]
    low, high = (np.where(layouts.held, common, each) for each in layouts.parts.box(0.0))
    lengths_m = STEP_WAVELENGTHS * scenario.wavelength_m * np.linspace(1, 0, STEPS, endpoint=False)
    best, best_mean = common, -np.inf
    for layout in layouts.scatter(common, STARTS, np.random.default_rng(seed))[:, None]:
        # Row i is the layout with the powers of draw i. Which users are served fully varies from row to row.
        x = np.resize(layouts.power_starts(layout[0]), (len(draws), len(common)))
        mean, square, count = np.zeros(len(common)), np.zeros(len(common)), 0
        for phase in np.array_split(lengths_m, POWER_UPDATES):
            x = layouts.adjust_powers(draws, x)
            for length_m in phase:
                by_rate = layouts.promise(evaluator.rates(x), x)[1]
                gradient = evaluator.rates_and_gradient(x, by_rate)[1].mean(axis=0)
                mean, square = 0.9 * mean + 0.1 * gradient, 0.99 * square + 0.01 * gradient**2
                count += 1
                step = mean / (1 - 0.9**count) / np.sqrt(square / (1 - 0.99**count) + 1e-200)
                layout = layouts.spacer.move(layout, np.clip(layout + length_m * step, low, high), low, high)
                x[:, : powers.start] = layout[:, : powers.start]
        # Infeasible draws count as 0, and their misses only break ties.
        merit = layouts.merit(draws, layouts.adjust_powers(draws, x))
        if (reached := np.maximum(merit, 1e-6 * merit).mean()) > best_mean:
            best, best_mean = layout[0], reached
    return best


def _training_draws(scenario: Scenario, seed: int) -> Draws:
    count = min(max(_TRAINING_ENTRIES // max(scenario.sizes) ** 2, 8), TRAINING_DRAWS)
    try:
        return sample_draws(scenario, count, seed, stream="training")
    except InputError as error:
        raise InputError(f"`static` needs draws to train on, given as `training`: {error}") from None


@on_estimates
def solve_static(
    scenario: Scenario,
    draws: Draws,
    start: Designs | None = None,
    *,
    training: Draws | None = None,
    seed: int = 0,
    held: Collection[str] = (),
) -> Designs:
    """The same layout for every draw, with power control and MMSE beamformers for each.

    The layout optimises the mean objective on training draws, and never sees `draws`. It is found once for a
    scenario, in a few seconds that the designs' times leave out.

    Args:
        scenario: The system.
        draws: D channel draws.
        start: D designs that give the held fields; None for the common start.
        training: The draws to find the layout on; None for 512 of the seed's training stream.
        seed: It fixes those draws, and the layouts that the search begins with.
        held: Design fields, such as "bs_antennas_m", that keep their starting values.

    Returns:
        D designs. A `start` that was given stands wherever it is feasible and better.
    """
    layouts, seed = Layouts(scenario, held), check_seed(seed)
    if training is not None:
        training.check(scenario)
    key = (scenario, seed, layouts.held.tobytes(), None if training is None else training.fingerprint())
    if key not in _LAYOUTS:
        _LAYOUTS[key] = _train(
            layouts, _training_draws(scenario, seed) if training is None else training, seed
        )
    return layouts.solve(draws, start, lambda _, x: np.where(layouts.held, x, _LAYOUTS[key]))
