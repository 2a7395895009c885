"""The world of a fluid antenna relay: scenarios, draws, designs, scoring and the environment.

Importing it registers the `FluidRelay` and `FluidRelayTracking` environments with Gymnasium.
"""

import sys
from typing import TYPE_CHECKING

import gymnasium
import lazy_loader

from farenv.errors import InputError
from farenv.files.batches import load_designs, load_draws, save_designs, save_draws
from farenv.files.tracks import load_tracks, save_tracks
from farenv.model.channel import Channel, build_channel, with_mmse
from farenv.model.designs import Designs
from farenv.model.draws import Draws, sample_draws
from farenv.model.estimates import estimate_draws, on_estimates
from farenv.model.loading import load_scenario, save_scenario
from farenv.model.motion import advance_draws
from farenv.model.scenario import Scenario
from farenv.model.scoring import Scores, score
from farenv.model.starts import starting_designs
from farenv.model.tracing import draws_from_paths, refit_draws
from farenv.model.tracks import Tracks, TrackScores, hold_designs, score_tracks
from farenv.plugins import warn_of_shadows

__version__ = "0.1.0"
__all__ = [
    "Channel",
    "Designs",
    "Draws",
    "InputError",
    "Scenario",
    "Scores",
    "TrackScores",
    "Tracks",
    "advance_draws",
    "build_channel",
    "draws_from_paths",
    "estimate_draws",
    "hold_designs",
    "load_designs",
    "load_draws",
    "load_scenario",
    "load_tracks",
    "on_estimates",
    "refit_draws",
    "sample_draws",
    "save_designs",
    "save_draws",
    "save_scenario",
    "save_tracks",
    "score",
    "score_tracks",
    "starting_designs",
    "tracking_start",
    "with_mmse",
]

if TYPE_CHECKING:
    from farenv.kernel.stepping.tracking import tracking_start
else:  # reading files and scoring need not wait for numba
    _LAZY = {"kernel.stepping.tracking": ["tracking_start"]}
    __getattr__ = lazy_loader.attach(__name__, submod_attrs=_LAZY)[0]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


gymnasium.register(
    "FluidRelay-v0",
    entry_point="farenv.env.single:FluidRelayEnv",
    vector_entry_point="farenv.env.vector:make_v0",
)
gymnasium.register(
    "FluidRelayTracking-v0",
    entry_point="farenv.env.tracking.envs:FluidRelayTrackingEnv",
    vector_entry_point="farenv.env.tracking.envs:FluidRelayTrackingVectorEnv",
)
gymnasium.register(
    "FluidRelay-v1",
    entry_point="farenv.env.single:FluidRelayV1Env",
    vector_entry_point="farenv.env.vector:make_v1",
    kwargs={"version": 1},
)

# Pickles made with the first release name these modules.
for _name in ("designs", "draws", "scenario", "scoring"):
    sys.modules[f"farenv.{_name}"] = sys.modules[f"farenv.model.{_name}"]

warn_of_shadows()
