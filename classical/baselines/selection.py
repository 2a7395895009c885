"""`selection`: each antenna is one port of a fixed grid, as in the original fluid antenna."""

from collections.abc import Callable, Collection

import numpy as np

from classical.baselines.layouts import Layouts
from classical.baselines.own_layouts import layouts_for
from farenv.errors import InputError, real_number
from farenv.model.arrays import Array
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.estimates import on_estimates
from farenv.model.grids import TOLERANCE_M
from farenv.model.parts import ANTENNA_FIELDS, Part
from farenv.model.scenario import Scenario

CHAINS = 16
MAX_SWEEPS = 12
MAX_PORTS = 10_000


def port_grid_m(scenario: Scenario, part: Part, port_spacing_m: float | None) -> Array:
    """The ports of a part's region as complex x + jz [ports]: a grid, or a row, from the region's corner."""
    pitch_m = scenario.wavelength_m / 2 if port_spacing_m is None else port_spacing_m
    pitch_m = real_number("port_spacing_m", pitch_m, 1e-9, 1e9)
    columns, rows = (int((side_m + TOLERANCE_M / 2) / pitch_m) + 1 for side_m in part.box_m)
    if columns * rows > MAX_PORTS:
        raise InputError(
            f"port_spacing_m: {pitch_m:g} m gives {columns * rows:,} ports, and the limit is {MAX_PORTS:,}"
        )
    across_m = np.minimum(pitch_m * np.arange(columns), part.box_m[0])
    up_m = np.minimum(pitch_m * np.arange(rows), part.box_m[1])
    return np.asarray(across_m + 1j * up_m[:, None]).ravel()


class _Selector:
    """Chooses ports for the antennas that may move."""

    def __init__(self, layouts: Layouts, port_spacing_m: float | None) -> None:
        self.layouts = layouts
        self.parts = [p for p in layouts.parts if p.name in ANTENNA_FIELDS and not layouts.held[p.at.start]]
        self.ports_m = {part.name: port_grid_m(layouts.scenario, part, port_spacing_m) for part in self.parts}

    def _free(self, part: Part, others_m: Array) -> Array:
        """Which ports [..., ports] an antenna may take beside those at `others_m` [..., others]."""
        if not part.keeps_spacing:  # each user has a region of its own
            others_m = others_m[..., :0]
        # Even with no minimum spacing, a port serves one antenna.
        least_m = max(self.layouts.scenario.min_spacing_m - TOLERANCE_M / 2, 1e-12)
        return np.asarray(
            (np.abs(self.ports_m[part.name][:, None] - others_m[..., None, :]) >= least_m).all(axis=-1)
        )

    def _seat(self, part: Part, distances: Array) -> Array | None:
        """Each antenna's nearest free port by `distances` [M, ports], in turn; None if one has none."""
        seats_m = np.zeros(len(distances), complex)
        for antenna, distance in enumerate(distances):
            if not (free := self._free(part, seats_m[:antenna])).any():
                return None
            seats_m[antenna] = self.ports_m[part.name][np.where(free, distance, np.inf).argmin()]
        return seats_m

    def _snap(self, x: Array) -> None:
        """Move the antennas of x [n] to ports nearby or, where they then do not fit, row by row."""
        for part in self.parts:
            points_m = x[part.at].view(complex)
            seats_m = self._seat(part, np.abs(points_m[:, None] - self.ports_m[part.name]))
            if seats_m is None:
                seats_m = self._seat(part, np.zeros((len(points_m), len(self.ports_m[part.name]))))
            if seats_m is None:
                ports, spacing_m = len(self.ports_m[part.name]), self.layouts.scenario.min_spacing_m
                raise InputError(
                    f"port_spacing_m: the {ports} port(s) of a region have no room for the "
                    f"{len(points_m)} antennas of {part.name}, {spacing_m:g} m apart"
                )
            points_m[:] = seats_m

    def _sweep(self, fitness_of: Callable[[Array], Array], x: Array) -> None:
        """Move each antenna of each row of x [B, n] in turn to its best free port."""
        for part in self.parts:
            where = part.at
            if len(self.ports_m[part.name]) == 1:
                continue
            for antenna, at in enumerate(range(where.start, where.stop, 2)):
                free = self._free(part, np.delete(x[:, where].view(complex), antenna, axis=1))
                rows, ports = np.nonzero(free)
                trials, fitness = x[rows], np.full(free.shape, -np.inf)
                trials[:, at : at + 2].view(complex)[:, 0] = self.ports_m[part.name][ports]
                fitness[free] = fitness_of(trials)
                x[:, at : at + 2].view(complex)[:, 0] = self.ports_m[part.name][fitness.argmax(axis=1)]

    def select(self, draw: Draws, start: Array, rng: np.random.Generator) -> Array:
        """The best design vector [n] that the chains find on one draw."""
        layouts, fitness_of = self.layouts, self.layouts.fitness_on(draw)
        x, powers = layouts.scatter(start, CHAINS, rng), layouts.power_starts(start)[:, layouts.powers]
        x[:, layouts.parts.origins] = start[layouts.parts.origins]
        x[:, layouts.powers] = powers[np.arange(CHAINS) % len(powers)]
        for row in x:
            self._snap(row)
        visited = [layouts.adjust_powers(draw, x)]
        for _ in range(MAX_SWEEPS):
            x = visited[-1].copy()
            self._sweep(fitness_of, x)
            changed = (x != visited[-1]).any(axis=1)
            if not changed.any():
                break
            visited.append(layouts.adjust_powers(draw, x[changed]))
        return layouts.best_of(draw, np.concatenate(visited))


@on_estimates
def solve_selection(
    scenario: Scenario,
    draws: Draws,
    start: Designs | None = None,
    *,
    port_spacing_m: float | None = None,
    seed: int = 0,
    held: Collection[str] = (),
) -> Designs:
    """Antenna selection from a grid of ports in each region, or a row of them on a line.

    One antenna at a time takes the best of all free ports, with power control after each sweep, until
    none moves. The best of 16 such chains is kept. The regions stay where they start.

    Args:
        scenario: The system.
        draws: D channel draws.
        start: D designs, near which the first chain begins; None for the common start.
        port_spacing_m: The grid's pitch in m; None for half a wavelength.
        seed: With the draw, it fixes where the other chains begin.
        held: Design fields, such as "bs_antennas_m", that keep their starting values, on ports or not.

    Returns:
        D designs. A `start` that was given stands wherever it is feasible and better.
    """
    layouts = layouts_for(scenario, held)
    selector = _Selector(layouts, port_spacing_m)
    return layouts.solve(draws, start, lambda draw, x: selector.select(draw, x, draw.generator(seed)))
