"""A short form of the guide's reproduction of Ma, Zhu and Zhang, on the guide's own code."""

import numpy as np
import pytest

from scripts.draw_capacity import FIGURES, guides_function, published

DRAWS = 24


@pytest.mark.parametrize(
    ("figure", "scheme", "size"), [("5a", "both ends move", 1), ("6a", "receiver moves", 2)]
)
def test_fixed_arrays_agree_and_adam_gains_at_least_as_much(figure, scheme, size):
    capacities = guides_function()
    fixed, their_fixed = capacities("fixed", FIGURES[figure], size, 3000), published(figure, "fixed")[size]
    assert fixed.mean() == pytest.approx(their_fixed, abs=3 * fixed.std() / np.sqrt(len(fixed)))
    # Paired with the fixed arrays on the same draws, few draws are enough to tell a gain.
    gains = capacities(scheme, FIGURES[figure], size, DRAWS) - fixed[:DRAWS]
    their_gain = published(figure, scheme)[size] - their_fixed
    assert gains.mean() > their_gain - gains.std() / np.sqrt(DRAWS)
