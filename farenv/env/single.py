"""`FluidRelay-v0`."""

from typing import Any

import gymnasium

from farenv.env.episodes import Episodes, checked_actions
from farenv.env.options import EnvOptions
from farenv.env.resetting import reset_episodes
from farenv.errors import unknown
from farenv.files.scenarios import ScenarioLike, load_scenario
from farenv.model.arrays import Array
from farenv.model.designs import Designs
from farenv.model.draws import Draws

METADATA = {"render_modes": ["rgb_array"], "render_fps": 4}


def checked_render_mode(mode: str | None) -> str | None:
    """`mode`, refused unless the environment has it."""
    if mode not in (None, "rgb_array"):
        raise unknown("render_mode", mode, ["rgb_array"])
    return mode


class FluidRelayEnv(gymnasium.Env[Array, Array]):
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

    ## Info
    `ee_mbit_per_j`, `score_mbit_per_j`, `feasible`, `rates_bps` [K], `sum_rate_bps`,
    `power_w` [K] and `total_power_w`.
    """

    metadata = METADATA

    def __init__(
        self, scenario: ScenarioLike = "default", render_mode: str | None = None, **options: Any
    ) -> None:
        self.scenario = load_scenario(scenario)
        self.render_mode = checked_render_mode(render_mode)
        self._episodes = Episodes(self.scenario, EnvOptions.named(options), 1)
        self.layout = self._episodes.layout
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
        """An RGB picture of the wall, the regions, the antennas and the rates."""
        if self.render_mode is None:
            return None
        from farenv.env.rendering import render_design

        return render_design(self.scenario, self.draw, self.design())
