"""The random part of the channel, and a seed's streams of draws."""

import hashlib
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from farenv.errors import InputError, unknown, whole_number
from farenv.model.arrays import ABSENT, COMPLEX_FIELDS, Array, Batch, Shapes, refuse_rows
from farenv.model.loading import ScenarioLike, accepts_scenario_names, load_scenario
from farenv.model.sampling import sample_fields
from farenv.model.scenario import Scenario

STREAMS = ("test", "validation", "training")
MAX_DRAWS = 1_000_000
MAX_CHANNEL_ENTRIES = 100_000_000
MAX_SEED = 2**32 - 1
# Of each hop: the gains, the departures and the arrivals.
USER_PATH_FIELDS = ("user_path_gains", "user_path_aod_rad", "relay_path_aoa_rad")
DIRECT_PATH_FIELDS = ("user_path_gains", "user_path_aod_rad", "user_path_aoa_rad")
BS_PATH_FIELDS = ("bs_path_gains", "relay_path_aod_rad", "bs_path_aoa_rad")
FROZEN_FIELDS = ("user_nlos", "bs_nlos")
VELOCITY_FIELD = "user_velocity_m_per_s"


@dataclass(frozen=True, eq=False, repr=False)
class Draws(Batch):
    """D draws of the channel: everything that is random. `draws[i]` is a batch of one.

    An angle (θ, φ) stands for the direction (sinθ cosφ, cosθ, sinθ sinφ) in (x, y, z). The fields
    of paths and velocities are None where a draw has none. A link without a relay has only the
    `user_*` fields, and its BS takes the place of FAR-U.

    Attributes:
        user_xy_m: Where the users stand on the ground, [D, K, 2].
        user_shadowing: μ_k, [D, K].
        bs_shadowing: μ0, [D].
        user_aod_rad: The lines of sight as they leave the users, [D, K, 2].
        relay_aoa_rad: The same as they reach FAR-U, [D, K, 2].
        relay_aod_rad: The line of sight as it leaves FAR-B, [D, 2].
        bs_aoa_rad: The same as it reaches the BS, [D, 2].
        user_nlos: The frozen part of the users' hop, CN(0, 1) or zero, complex [D, Mu, K].
        bs_nlos: The frozen part of the BS's hop, complex [D, N, Mb].
        user_path_gains: a, CN(0, 1/Lu), complex [D, K, Lu].
        user_path_aod_rad: The users' paths as they leave the users, [D, K, Lu, 2].
        relay_path_aoa_rad: The same as they reach FAR-U, [D, K, Lu, 2].
        bs_path_gains: b, CN(0, 1/Lb), complex [D, Lb].
        relay_path_aod_rad: The BS's paths as they leave FAR-B, [D, Lb, 2].
        bs_path_aoa_rad: The same as they reach the BS, [D, Lb, 2].
        user_velocity_m_per_s: (x, y) on the ground, [D, K, 2].
        user_aoa_rad: Without a relay, the users' lines of sight as they reach the BS, [D, K, 2].
        user_path_aoa_rad: Without a relay, the users' paths as they reach the BS, [D, K, Lu, 2].
    """

    user_xy_m: Array
    user_shadowing: Array
    bs_shadowing: Array = ABSENT
    user_aod_rad: Array = ABSENT
    relay_aoa_rad: Array = ABSENT
    relay_aod_rad: Array = ABSENT
    bs_aoa_rad: Array = ABSENT
    user_nlos: Array = ABSENT
    bs_nlos: Array = ABSENT
    user_path_gains: Array | None = field(default=None, kw_only=True)
    user_path_aod_rad: Array | None = field(default=None, kw_only=True)
    relay_path_aoa_rad: Array | None = field(default=None, kw_only=True)
    bs_path_gains: Array | None = field(default=None, kw_only=True)
    relay_path_aod_rad: Array | None = field(default=None, kw_only=True)
    bs_path_aoa_rad: Array | None = field(default=None, kw_only=True)
    user_velocity_m_per_s: Array | None = field(default=None, kw_only=True)
    user_aoa_rad: Array | None = field(default=None, kw_only=True)
    user_path_aoa_rad: Array | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        # An absent field reads as the class's None, and `vars(draws)` holds arrays alone.
        for name in [name for name, value in vars(self).items() if value is None]:
            del vars(self)[name]

    def __repr__(self) -> str:
        if self.user_aoa_rad is not None:
            return self._summary(K=("user_nlos", 2), N=("user_nlos", 1), Lu=("user_path_gains", 2))
        return self._summary(
            K=("user_nlos", 2),
            Mu=("user_nlos", 1),
            Mb=("bs_nlos", 2),
            N=("bs_nlos", 1),
            Lu=("user_path_gains", 2),
            Lb=("bs_path_gains", 1),
        )

    def check(self, scenario: ScenarioLike) -> None:
        """Raise InputError unless these draws can occur in a scenario.

        Args:
            scenario: Gives the shapes, and the side of the wall on which users must stand.
        """
        scenario = load_scenario(scenario)
        if len(self) == 0:
            raise InputError("there are no draws")
        if scenario.has_relay and self.user_aoa_rad is not None:
            raise InputError(
                'these draws have no relay, so their scenario needs link = "uplink" or "downlink"'
            )
        if not scenario.has_relay and self.relay_aoa_rad is not None:
            raise InputError(
                f'these draws are of link = "relay"; for link = "{scenario.link}", sample them in that '
                "scenario, where the same seed gives the same users"
            )
        if not scenario.has_paths and vars(self).keys() & (USER_PATH_FIELDS + BS_PATH_FIELDS):
            raise InputError('these draws hold paths, so their scenario needs channel = "multipath"')
        self._check_array_sizes(scenario)
        self._check_arrays(draw_shapes(scenario, vars(self)), len(self))
        refuse_rows(self.user_shadowing < 0, "user_shadowing is negative")
        if not scenario.has_relay:
            refuse_rows(~self.user_xy_m.any(axis=-1), "user_xy_m puts a user at (0, 0), where the BS stands")
            return
        refuse_rows(self.bs_shadowing <= 0, "bs_shadowing must be positive")
        refuse_rows(
            self.user_xy_m[..., 1] <= scenario.wall_far_side_m,
            "user_xy_m puts a user on the wrong side of the wall; "
            f"y must exceed {scenario.wall_far_side_m:g} m",
        )

    def _check_array_sizes(self, scenario: Scenario) -> None:
        """Point to `refit_draws` where only the number of antennas keeps paths from fitting."""
        if getattr(self.user_path_gains, "shape", ())[1:2] != (scenario.num_users,):
            return
        for name, shape in draw_shapes(scenario).items():
            if name not in FROZEN_FIELDS:
                continue
            frozen = np.asarray(getattr(self, name))
            if frozen.ndim == 3 and frozen.shape[1:] != shape and not frozen.any():
                raise InputError(
                    f"{name} has shape {list(frozen.shape)}, but the scenario needs {[len(self), *shape]}; "
                    "farenv.refit_draws(stored_scenario, scenario, draws) fits paths to other arrays"
                )

    def fingerprint(self) -> str:
        """SHA-256 of the values; it survives a round trip through any file format."""
        digest = hashlib.sha256()
        for name, value in self._per_draw().items():
            dtype = "<c16" if name in COMPLEX_FIELDS else "<f8"
            # Adding zero merges -0.0 with 0.0.
            digest.update(np.ascontiguousarray(value + 0.0, dtype).tobytes())
        return digest.hexdigest()

    def generator(self, seed: int) -> np.random.Generator:
        """Random numbers that depend on these draws' values, and not on their place in a batch.

        Args:
            seed: 0 to 2³² - 1. Another seed gives other numbers for the same draws.
        """
        return np.random.default_rng([check_seed(seed), int(self.fingerprint()[:16], 16)])


def check_seed(seed: int) -> int:
    """`seed`, refused unless every library in use accepts it."""
    return whole_number("seed", seed, 0, MAX_SEED)


def check_count(scenario: Scenario, count: int, name: str = "the number of draws") -> int:
    """`count`, refused if that many channels would not fit in memory."""
    count = whole_number(name, count, 1, MAX_DRAWS)
    user_paths, bs_paths = scenario.path_counts
    limit = MAX_CHANNEL_ENTRIES // (
        4 * max(scenario.sizes) ** 2 + 3 * (scenario.num_users * user_paths + bs_paths)
    )
    if count > limit:
        raise InputError(f"{name} is limited to {limit:,} at these array sizes, not {count:,}")
    return count


def user_fields(scenario: Scenario) -> tuple[str, tuple[str, str, str]]:
    """The field of the arrivals of the users' lines of sight, and the fields of the users' paths."""
    return ("relay_aoa_rad", USER_PATH_FIELDS) if scenario.has_relay else ("user_aoa_rad", DIRECT_PATH_FIELDS)


def draw_shapes(scenario: Scenario, present: Collection[str] | None = None) -> Shapes:
    """The shape of each field of one draw: of a sampled one, or of one with the fields `present`."""
    users, relay_in, relay_out, bs = scenario.sizes
    arrival, user_paths = user_fields(scenario)
    shapes: dict[str, tuple[int, ...]] = {
        "user_xy_m": (users, 2),
        "user_shadowing": (users,),
        "bs_shadowing": (),
        "user_aod_rad": (users, 2),
        arrival: (users, 2),
        "relay_aod_rad": (2,),
        "bs_aoa_rad": (2,),
        "user_nlos": (relay_in, users),
        "bs_nlos": (bs, relay_out),
    }
    hops = {user_paths: (users, scenario.num_user_paths), BS_PATH_FIELDS: (scenario.num_bs_paths,)}
    for names, paths in hops.items():
        if scenario.has_paths and (present is None or any(name in present for name in names)):
            shapes |= zip(names, (paths, (*paths, 2), (*paths, 2)), strict=True)
    if scenario.has_motion or VELOCITY_FIELD in (present or ()):
        shapes[VELOCITY_FIELD] = (users, 2)
    return {name: shape for name, shape in shapes.items() if scenario.has_relay or name.startswith("user_")}


@accepts_scenario_names
def sample_draws(
    scenario: Scenario, count: int, seed: int = 0, *, stream: str = "test", first: int = 0
) -> Draws:
    """Sample draws of the channel.

    Draw i of a stream depends on neither `count` nor `first`. It is also nested across sizes: more
    users, antennas or paths add entries and keep the others, which pairs the points of a sweep.
    Only the path gains change with their number L, by the factor 1/√L.

    Args:
        scenario: Gives the sizes and the laws.
        count: The number of draws, D.
        seed: 0 to 2³² - 1.
        stream: "test", "validation" or "training". A seed's streams share no draw.
        first: The number of the first draw.

    Returns:
        Draws `first` to `first + count - 1` of the stream.
    """
    count, seed = check_count(scenario, count), check_seed(seed)
    first = whole_number("first", first, 0, 2**63)
    if stream not in STREAMS:
        raise unknown("stream", stream, STREAMS)
    parts = []
    for begin in range(first, first + count, 256):
        keys = [(STREAMS.index(stream), i) for i in range(begin, min(begin + 256, first + count))]
        seeds = [np.random.SeedSequence(seed, spawn_key=key) for key in keys]
        parts.append(draw_from(scenario, [np.random.default_rng(each) for each in seeds]))
    return Draws.join(parts)


def draw_from(scenario: Scenario, generators: Sequence[np.random.Generator]) -> Draws:
    """One draw from each generator, which advances equally on either channel, so episodes stay paired."""
    return Draws(**sample_fields(scenario, generators))
