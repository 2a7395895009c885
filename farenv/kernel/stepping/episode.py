"""The records and names that the environment shares with its compiled step."""

from farenv.kernel.lanes.compiling import record
from farenv.kernel.lanes.records import Record
from farenv.kernel.lanes.values import Real, Reals, Table
from farenv.kernel.physics.spacing import Move

WHITENED, RAW, MMSE = range(3)  # in the order of the `combiner` option
# The columns of a step's report; each user's rate and then each user's power follow them.
REPORT = ("ee", "score", "reward", "feasible", "total_power_w", "sum_rate", "value")
REPORT_USERS_AT = len(REPORT)


@record
class Episode(Record):
    """What lasts from step to step. A truth value is 0 or 1.

    Value, score and reward are in nat/s/Hz; under the objective `power`, in nats below the power limit.
    """

    x: Reals  # what the actions have asked for
    design: Reals  # what is played: x, but for the powers that FluidRelay-v1 controls
    combiners: Reals  # as the action holds them: [user, antenna, re/im]
    best_x: Reals
    best_combiners: Reals
    last_gradient: Reals
    mean_gradient: Reals
    mean_square: Reals
    mean_move: Reals
    steps_taken: Real
    objective: Real  # its value
    score: Real
    reward: Real
    feasible: Real
    best_score: Real
    best_feasible: Real


@record
class Control(Record):
    """The linearised problem of `farenv.kernel.stepping.power_control`, and its solution."""

    table: Table  # the Jacobian, with x_k and ln γ_k exchanged for the boosted users
    boosted: Reals  # 1 for a user whose power is set to meet its target
    yields: Reals  # 1 for a user that shares the shortfall, if it is boosted
    deficits: Reals  # ln(target / γ)
    limit: Reals  # the derivative of the binding power limit by each log power
    outputs: Reals
    by_back_off: Reals
    by_shortfall: Reals
    back_off: Real
    shortfall: Real


@record
class Step(Record):
    """The rules of a step, and its intermediate values."""

    version: int
    holds_floors: int
    follows: int  # whether an action is the design vector itself
    absolute: int
    combiner: int
    guided: int
    horizon: int
    episode_features_at: int
    rate_penalty: float
    rate_tolerance: float
    low: Reals  # the box on x
    high: Reals
    reach: Reals  # the largest move of a step
    movable: Reals  # 0 for an entry of x that keeps its first value, and else 1
    move: Move
    control: Control
    rate_worth: Real  # what one nat/s/Hz of utility adds to the value
    unit: Real  # of the observed gradient and changes of score, in nat/s/Hz
    action: Reals
    before: Reals  # x before the action
    gradient: Reals  # of the score
    ranks: Reals
    observation: Reals
    report: Reals
