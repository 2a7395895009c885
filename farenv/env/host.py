"""What the single and the batched form of an environment share."""

from typing import Any

from farenv.env.episodes import Episodes
from farenv.env.options import EnvOptions
from farenv.errors import unknown
from farenv.model.arrays import Array
from farenv.model.loading import ScenarioLike, load_scenario

METADATA: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": 4}


class Host:
    """Holds a batch of episodes. Another environment overrides `_make_episodes` and `_pictures`.

    Its episodes then need the attributes and methods of `Episodes` that both forms call: `scenario`,
    `options`, `layout`, `draws`, `steps_left`, `ended`, `begin`, `step`, `adopt`, `info` and `designs`.
    """

    render_mode: str | None

    def _set_up(
        self, scenario: ScenarioLike, render_mode: str | None, options: dict[str, Any], count: int
    ) -> None:
        if render_mode not in (None, *METADATA["render_modes"]):
            raise unknown("render_mode", render_mode, METADATA["render_modes"])
        self.scenario, self.render_mode, self._options = load_scenario(scenario), render_mode, options
        self._episodes = self._make_episodes(count, options)
        self.layout, self.options = self._episodes.layout, self._episodes.options

    def _make_episodes(self, count: int, options: dict[str, Any]) -> Any:
        return Episodes(self.scenario, EnvOptions.named(options), count)

    def _pictures(self) -> tuple[Array, ...]:
        from farenv.env.rendering import render_design

        pairs = zip(self._episodes.draws, self._episodes.designs(), strict=True)
        return tuple(render_design(self.scenario, draw, design) for draw, design in pairs)
