"""`gradient-full`: a rule for antennas and powers, extended by hand to the action of learned combiners.

At every step each combiner takes a fixed mixture of its two observed steps. Combiners lag behind moving
antennas, so antennas and powers finish early, and rest while the combiners settle.
"""

import numpy as np

from agents.playing import Act
from farenv.env.layout import COMBINER_STEPS, Layout
from farenv.model.arrays import Array

STEP_WEIGHTS = (0.55, 0.7)  # of `COMBINER_STEPS`
RESTING_SHARE = 0.16  # of an episode


def combiner_moves(layout: Layout, observations: Array) -> Array:
    """The combiners' part of the actions, [B, 2NK]."""
    residual_step, mixed_step = (observations[:, layout.observation[name]] for name in COMBINER_STEPS)
    return np.asarray(STEP_WEIGHTS[0] * residual_step + STEP_WEIGHTS[1] * mixed_step)


def with_combiner_steps(move: Act, layout: Layout) -> Act:
    """The rule for the whole action. `move` gives the antennas' and powers' part, and sees a faster clock."""
    clock = layout.observation["time_left"]

    def act(observations: Array) -> Array:
        hurried = observations.copy()
        hurried[:, clock] = np.maximum(observations[:, clock] - RESTING_SHARE, 0) / (1 - RESTING_SHARE)
        moves = np.where(hurried[:, clock] > 0, move(hurried), 0)
        return np.hstack([moves, combiner_moves(layout, observations)])

    return act
