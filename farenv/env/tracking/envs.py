"""`FluidRelayTracking-v0`, single and batched."""

import warnings
from typing import Any

from farenv.env.host import Host
from farenv.env.single import SingleEnv
from farenv.env.tracking.episodes import TrackingEpisodes
from farenv.env.tracking.layout import TrackingOptions
from farenv.env.vector import BatchedEnv
from farenv.model.arrays import Array
from farenv.model.loading import ScenarioLike
from farenv.model.motion import instants_at_speed
from farenv.model.scenario import Scenario
from farenv.model.tracks import Tracks


def warn_of_fast_users(scenario: Scenario) -> None:
    """Warn if the channel changes within a block, which the reward does not see."""
    if (instants := instants_at_speed(scenario, scenario.user_speed_m_per_s)) > 1:
        warnings.warn(
            f"at {scenario.user_speed_m_per_s:g} m/s the return of FluidRelayTracking-v0 is not the reported "
            f"EE: it pays a block at its last instant, and farenv.score_tracks averages over {instants}. "
            "A shorter block_s makes them agree",
            stacklevel=2,
        )


class _TrackingHost(Host):
    def _make_episodes(self, count: int, options: dict[str, Any]) -> TrackingEpisodes:
        return TrackingEpisodes(self.scenario, TrackingOptions.named(options), count)

    def _pictures(self) -> tuple[Array, ...]:
        from farenv.env.tracking.rendering import TrackPicture

        episodes = self._episodes
        rows = zip(episodes.draws, episodes.tracks(), episodes.blocks, strict=True)
        return tuple(TrackPicture(self.scenario, draw, track).frame(block) for draw, track, block in rows)


class FluidRelayTrackingEnv(_TrackingHost, SingleEnv):
    """Follow walking users with fluid antennas, when every move costs time and energy.

    ## Episode
    One fresh draw and the scenario's `num_blocks` (B) steps, from `farenv.tracking_start`: a design
    optimised for t = 0, which is free. The regions then stay where they are. It ends by `terminated`.
    `reset(options={"draw": draws[i], "design": designs[i]})` sets either or both.

    Step n is one block of T seconds. The antennas move, all at once, by distances d_i, the powers are
    set, and the users send for the rest of the block at the MMSE rates R_k of t = nT:

        τ = max_i d_i / v        bits = (T - τ) Σ R_k        joules = T (Σ p_k + P_B + P_F) + e Σ d_i

    A block in which some R_k (T - τ)/T is below the minimum rate is an outage, and counts no bits.

    ## Action
    One Box(-1, 1): an (x, z) pair for each antenna of the users, FAR-U, FAR-B and the BS, then one
    entry for each power; `layout.action` names the slices. A pair or entry of length r asks for
    ((r - 0.1) / 0.9)² of the largest change, in its own direction: v T for an antenna (or the longest
    diagonal of a region, if that is less) and 20 dB for a power. Up to r = 0.1 nothing changes, so the
    zero action stands still and a noisy one can. Beyond r = 1 nothing is added. `layout.encode` and
    `layout.decode` convert. Speed, region, spacing and power limits hold by construction: a move that
    would break one is shortened or deflected, never lengthened, and only the distance really moved is paid.
    The option `held` names design fields, or groups such as "bs", that keep the values of
    `farenv.starting_designs` or of the given design; their part of the action is ignored.

    ## Reward
    With EE_n the bits over the joules of the first n blocks, in Mbit/J:

        reward_n = (n EE_n - (n - 1) EE_{n-1}) / B

    The undiscounted return is exactly the episode's EE, so it ranks policies as their mean EE does, in
    any scenario and with nothing to tune. To first order a reward is (bits - EE_{n-1} joules) over a
    constant: the block's bits, less what its energy would have bought so far.

    Where a user walks more than λ/10 in a block, `farenv.score_tracks` averages the rates over the block.
    The reward still takes them at t = nT, so the return is then not the reported EE, and a warning says so.

    ## Observation
    Box(-5, 5); `layout.observation` names the slices. It describes t = (n - 1)T, before step n.

    - For each entry of the action: `position` (-1 to 1 across the region; 1 + ln(p/Pmax)/ln 100),
      `last_move` (in λ/32, or as the change of ln p) and `mean_move` (its running mean, of weight 0.2).
    - For each user: `rate` (ln(1 + r_k), with r_k in nat/s/Hz) and `floor_margin` (ln(R_k/Rmin_k)).
    - `time_left` (1 to 0), `ee` (ln(1 + the EE so far in nat/s/Hz per user at circuit power)), `power`
      (ln of the joules so far over the circuits' part), `walk` (ln(1 + 2π/λ times a block's walk)), and
      `energy_price` and `time_price` (ln(1 + λe/(T Pc)) and ln(1 + λ/(vT))).
    - With `observation="guided"`, the default: `gradient_0`, `_2`, `_5`, `_9` and `_15`, the gradients
      of a block's EE over the present EE, per wavelength or unit of ln p, at the present design and
      that many blocks ahead, as the present paths and velocities predict them. They are zero beyond the
      episode, and a rate within 25% of its minimum pulls harder. `mean_gradient` is the running mean of
      the last.
    - With `observation="channel"`, no gradients: `gains` (the present gains of the users' scattered
      paths, as real and imaginary parts), `doppler` (how far each turns in a block, in rad), `origins`
      (the two regions' places), and `draw` (as `FluidRelay-v0` shows it, at t = 0).

    ## Estimated channels
    With `csi_gain_error` or `csi_angle_error_rad`, the start and every entry of the observation come
    from the estimate of t = 0, carried forward with the users' velocities. Reward and info are true.

    ## Info
    Of the block: `bits`, `joules`, `moved_m` (Σ d_i), `outage`, `rates_bps` [K] and `power_w` [K].
    `ee_mbit_per_j` is EE_n; after `reset` it is the EE of the design at t = 0.
    """

    def __init__(
        self, scenario: ScenarioLike = "moving", render_mode: str | None = None, **options: Any
    ) -> None:
        super().__init__(scenario, render_mode, options)
        warn_of_fast_users(self.scenario)

    def track(self) -> Tracks:
        """The episode as a batch of one, for `farenv.score_tracks`; blocks yet to come stand still."""
        tracks: Tracks = self._episodes.tracks()
        return tracks


class FluidRelayTrackingVectorEnv(_TrackingHost, BatchedEnv):
    """`num_envs` copies of `FluidRelayTrackingEnv`, whose docstring specifies each; see `BatchedEnv`."""

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "moving",
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        super().__init__(num_envs, scenario, render_mode, options)
        warn_of_fast_users(self.scenario)

    def tracks(self) -> Tracks:
        """The episodes, for `farenv.score_tracks`; blocks yet to come stand still."""
        tracks: Tracks = self._episodes.tracks()
        return tracks
