"""The records and indices that the environment shares with its compiled step."""

from farenv.kernel.packing import record_type

WHITENED, RAW, MMSE = range(3)  # in the order of the `combiner` option
LOW, HIGH, REACH = range(3)  # rows of `limits`: the box on x, and the largest move of a step
NOW, BEST = range(2)  # the design in play, and the best one of the episode

RULES = record_type("absolute combiner guided horizon", "rate_penalty")
# EE, score and reward are in nat/s/Hz here; `Scenario.mbit_per_j_per_nat` converts them.
STATE = record_type("step feasible best_feasible", "ee score reward best_score")
