"""One copy of an environment, and `FluidRelay-v0`."""

from typing import Any

import gymnasium

from farenv.env.actions import checked_actions
from farenv.env.host import METADATA, Host
from farenv.env.options import warn_of_other_version
from farenv.env.resetting import reset_episodes
from farenv.model.arrays import Array
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.loading import ScenarioLike


class SingleEnv(Host, gymnasium.Env[Array, Array]):
    """Gymnasium's interface to a batch of one episode."""

    metadata = METADATA

    def __init__(self, scenario: ScenarioLike, render_mode: str | None, options: dict[str, Any]) -> None:
        self._set_up(scenario, render_mode, options, 1)
        self.observation_space, self.action_space = self.layout.spaces()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Begin an episode."""
        super().reset(seed=seed)
        return reset_episodes(self._episodes, [self.np_random], options)[0], self._info()

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Apply one action."""
        checked = checked_actions(action, (self.layout.action_size,))
        observations, rewards = self._episodes.step(checked[None])
        return observations[0], rewards.item(), self._episodes.steps_left == 0, False, self._info()

    def _info(self) -> dict[str, Any]:
        return {name: v.item() if v.ndim == 1 else v[0] for name, v in self._episodes.info().items()}

    @property
    def draw(self) -> Draws:
        """The episode's channel, as a batch of one."""
        return self._episodes.draws

    def design(self, best: bool = False) -> Designs:
        """The design in play, or the episode's best so far, as a batch of one."""
        return self._episodes.designs(best)

    def render(self) -> Any:
        """An RGB picture of the episode, uint8 [height, width, 3]."""
        return None if self.render_mode is None else self._pictures()[0]


class FluidRelayEnv(SingleEnv):
    """Shape an uplink through a fluid antenna relay for energy efficiency (EE).

    ## Episode
    One fresh channel draw and `horizon` steps, from `farenv.starting_designs`: grids at full
    power with MMSE combiners. It ends by `terminated`, and the time left is observed.
    `reset(options={"draw": draws[i], "design": designs[i]})` sets either or both.

    ## Action
    One Box(-1, 1): both reference points, the user, FAR-U, FAR-B and BS antennas as (x, z),
    the powers on a log scale, and the combiners. `layout.action` names the slices. Values
    beyond the box are clipped. Region, spacing and power limits hold by construction.

    ## Reward
    The change in score, in Mbit/J:
    score = EE - rate_penalty · B / (Pc ln 2) · Σ_k max(0, 1 - R_k / Rmin_k).

    ## Options (default first)
    - `control`: "step" for bounded moves, "absolute" for positions and powers outright.
    - `combiner`: "whitened" (zero is MMSE), "raw" (real and imaginary parts), "mmse" (no action).
    - `observation`: "guided" (design, rates, the score's gradient and a short memory) or
      "channel" (design, rates, the draw). `layout.observation` names the slices.
    - `horizon`: 32. `rate_penalty`: 10 nat/s/Hz for a user with no rate at all.
    - `held`: groups such as "bs" or "users", or design fields, that stay where they start.
    - `positions_from`: "centre" shows an antenna's `position` from -1 to 1 across its region, and "corner"
      from 0 to 2. An estimate with wrong angles is exact at the corner.

    ## Estimated channels
    With `csi_gain_error` or `csi_angle_error_rad` the observation, and the choice of the best
    design, come from the estimate alone. Reward and info are on the true channel with MMSE
    combiners, and the action's combiner part is ignored.

    ## Info
    `ee_mbit_per_j`, `score_mbit_per_j`, `feasible`, `rates_bps` [K], `sum_rate_bps`,
    `power_w` [K], `total_power_w`, and the objective's `value`.
    """

    def __init__(
        self, scenario: ScenarioLike = "default", render_mode: str | None = None, **options: Any
    ) -> None:
        super().__init__(scenario, render_mode, options)
        warn_of_other_version(options, 0, self.options.version)


class FluidRelayV1Env(SingleEnv):
    """`FluidRelay-v1`: as `FluidRelayEnv`, but the minimum rates hold by construction, at any scale of power.

    ## Episode
    It begins at the common grids, with the best of a scan over one power common to all users. If the
    users outnumber the streams, the scan also tries only the strongest of them at that power.

    ## Action
    As in `FluidRelay-v0` with MMSE combiners, but it moves the power that each user asks for, within
    200 dB below the limit. A user that would miss its minimum rate is boosted to the least power
    that meets it.
    If that is beyond its limit, all that was asked for is lowered by the least common factor that
    suffices. So a design is infeasible only if no powers meet the minimum rates at its positions.

    ## Reward
    The change in score, in Mbit/J, where P is the total power:
    score = EE - rate_penalty · B / (P ln 2) · Σ_k max(0, 1 - R_k / Rmin_k).

    ## Other links and objectives
    The action has the parts that the scenario's link has. On a downlink its powers are those of the dual
    uplink. The score has the objective in the place of the EE, and P is 1 W for the rates. Under `power`
    it is the dB saved below the power limit. Under `min-rate` and `power` the power control is optimal,
    so the action's powers have no effect.

    ## Options (default first)
    - `control`: "step" or "absolute". `horizon`: 32. `rate_penalty`: 10. `held`: nothing.
    - `positions_from`: "centre" or "corner", as in `FluidRelay-v0`.
    - `combiner`: "mmse", or "learned" (below).
    - `observation`: "guided" has the score's gradient with the minimum rates met, in units that do not
      depend on the scale of power or noise. "paths" has no gradient of the score, but each hop's
      matrix and how its entries turn as the antennas move. "channel" has the draw.

    The power control and the scan use the model, or with estimation errors the estimate, whatever the
    observation. Info is as in `FluidRelay-v0`. The key of the score ends in its unit, and a downlink
    has `dual_power_w` for `power_w`.

    ## Learned beamformers
    With `combiner="learned"` the action also moves the real and imaginary parts of all combiners, or on a
    downlink of all precoders. They begin as matched filters, or as those of a given design. Rates, score
    and reward use them as they are, so a minimum rate can be missed, and that is penalised. The `guided`
    observation adds two steps of gradient descent for each. The gradient for antennas and powers, and the
    power control, stay those under MMSE. Estimation errors are refused.
    """

    def __init__(
        self, scenario: ScenarioLike = "default", render_mode: str | None = None, **options: Any
    ) -> None:
        super().__init__(scenario, render_mode, options | {"version": 1})
        warn_of_other_version(options, 1, 1)
