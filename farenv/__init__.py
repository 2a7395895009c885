"""The world of a fluid antenna relay: scenarios, draws, designs, scoring and the environment.

Importing it registers `FluidRelay-v0` with Gymnasium.
"""

import gymnasium

from farenv.channel import with_mmse
from farenv.designs import Designs
from farenv.draws import Draws, sample_draws
from farenv.errors import InputError
from farenv.files.batches import load_designs, load_draws, save_designs, save_draws
from farenv.files.scenarios import load_scenario, save_scenario
from farenv.scenario import Scenario
from farenv.scoring import Scores, score
from farenv.starts import starting_designs

__version__ = "0.1.0"
__all__ = [
    "Designs",
    "Draws",
    "InputError",
    "Scenario",
    "Scores",
    "load_designs",
    "load_draws",
    "load_scenario",
    "sample_draws",
    "save_designs",
    "save_draws",
    "save_scenario",
    "score",
    "starting_designs",
    "with_mmse",
]

gymnasium.register(
    "FluidRelay-v0",
    entry_point="farenv.env.single:FluidRelayEnv",
    vector_entry_point="farenv.env.vector:FluidRelayVectorEnv",
)
