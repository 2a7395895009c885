"""Projected L-BFGS inside rounds of multiplier updates, a climb in each lane.

Every call of `ascend` evaluates once in all lanes, so there is no line search: a step that does not gain
is refused, shortens the next one, and still adds its curvature to the memory.
"""

from farenv.kernel.lanes.compiling import inner, record
from farenv.kernel.lanes.functions import clip, lanes_of, maximum, minimum, row, tiny, where, zero
from farenv.kernel.lanes.records import Record
from farenv.kernel.lanes.values import Mask, Real, Reals, Table
from farenv.kernel.search.lagrangian import Trial

LONGEST_STEP = 1.5  # in units of `scale`
MAX_MULTIPLIER = 200.0
MAX_STIFFNESS = 1e4
_OUT_OF_REACH = 0.05  # a violation


@record
class Climb(Record):
    """The state of a climb. Moves and slopes are in units of `scale`; a truth value is 0 or 1."""

    tolerance: float  # a round ends when an evaluation gains less than this
    accepted_violation: float  # a climb ends with the first round that keeps the limits to this
    first_rate_stiffness: float
    first_spacing_stiffness: float
    stiffening: float  # the factor on both after a round
    round_length: int  # the most gains before the multipliers move
    max_rounds: int
    patience: float  # a climb is given up if its goal lies beyond this many evaluations at its pace
    trial: Trial
    scale: Reals  # a move that matters about equally in every variable
    x: Reals  # the last trial that gained
    slope: Reals
    direction: Reals
    moves: Table  # [memory, n]
    changes: Table  # of the slope, over each move
    weights: Reals  # 1 / (move · change), or 0 for an unused pair
    amounts: Reals
    running: Real
    goal: Real
    height: Real  # the Lagrangian at x
    priced: Real
    violation: Real
    inverse_curvature: Real
    radius: Real
    pace: Real
    gains: Real  # in this round; -1 before its first evaluation
    rounds: Real


@inner
def begin_climbs(climb: Climb, lanes: Mask) -> None:
    """In these lanes, begin a climb at `climb.trial`."""
    trial = climb.trial
    trial.rate_stiffness = where(lanes, climb.first_rate_stiffness, trial.rate_stiffness)
    trial.spacing_stiffness = where(lanes, climb.first_spacing_stiffness, trial.spacing_stiffness)
    climb.gains, climb.rounds = where(lanes, -1.0, climb.gains), where(lanes, 0.0, climb.rounds)
    climb.running = where(lanes, 1.0, climb.running)


@inner
def _learn(climb: Climb, slot: int) -> None:
    """Take the judged trial if it gains, and keep what it shows of the curvature."""
    trial, moves, changes = climb.trial, row(climb.moves, slot), row(climb.changes, slot)
    first, gain = climb.gains < 0.0, trial.lagrangian - climb.height
    new = first & (climb.rounds < 1.0)
    taken = (first | (gain > 0.0)) & (climb.running > 0.0)
    curvature = zero(climb)
    promised = zero(climb)
    longest = zero(climb)
    square = tiny(climb)
    for i in range(len(moves)):
        move, slope = (trial.x[i] - climb.x[i]) / climb.scale[i], trial.gradient[i] * climb.scale[i]
        change = where(abs(move) > 0.0, climb.slope[i] - slope, 0.0)
        moves[i], changes[i] = move, change
        curvature += move * change
        square += change * change
        promised += climb.slope[i] * move
        longest = maximum(abs(move), longest)
        climb.x[i], climb.slope[i] = where(taken, trial.x[i], climb.x[i]), where(taken, slope, climb.slope[i])
    concave = curvature > 1e-10 * square + tiny(climb)
    climb.weights[slot] = where(concave, 1.0 / curvature, 0.0)
    for each in range(len(climb.weights)):  # a step that the box turned downhill shows a misleading memory
        climb.weights[each] = where(new | ~(taken | (promised > 0.0)), 0.0, climb.weights[each])
    bolder = minimum(where(first, 1.0, 2.0) * climb.inverse_curvature, 1e6)
    climb.inverse_curvature = where(new, 0.1, where(concave, curvature / square, bolder))
    peak = clip(0.5 * promised / (promised - gain), 0.1, 0.5)  # of the parabola through the two values
    climb.radius = where(
        first, LONGEST_STEP, where(taken, minimum(3.0 * climb.radius, LONGEST_STEP), longest * peak)
    )
    climb.pace = where(taken, where(climb.gains > 0.0, 0.7 * climb.pace + 0.3 * gain, gain), climb.pace)
    climb.gains += taken
    climb.height = where(taken, trial.lagrangian, climb.height)
    climb.priced = where(taken, trial.priced, climb.priced)
    climb.violation = where(taken, trial.violation, climb.violation)


@inner
def _two_loop(climb: Climb, newest: int) -> None:
    """Multiply `direction` by the inverse curvature that the stored pairs imply."""
    direction, memory = climb.direction, len(climb.weights)
    for turn in range(2 * memory):
        backwards = turn < memory
        slot = (newest + memory - turn if backwards else newest + 1 + turn) % memory
        measured = row(climb.moves if backwards else climb.changes, slot)
        added = row(climb.changes if backwards else climb.moves, slot)
        even = zero(climb)
        odd = zero(climb)
        for i in range(1, len(direction), 2):  # two sums run side by side
            even += measured[i - 1] * direction[i - 1]
            odd += measured[i] * direction[i]
        if len(direction) % 2:
            even += measured[len(direction) - 1] * direction[len(direction) - 1]
        amount = climb.weights[slot] * (even + odd)
        if backwards:
            climb.amounts[slot] = amount
        amount = -amount if backwards else climb.amounts[slot] - amount
        factor = climb.inverse_curvature if turn == memory - 1 else zero(climb) + 1.0
        for i in range(len(direction)):
            direction[i] = (direction[i] + amount * added[i]) * factor


@inner
def _aim(climb: Climb, slot: int, standing: Mask) -> None:
    """Set the next trial; in the `standing` lanes it is x itself."""
    trial, direction = climb.trial, climb.direction
    longest = tiny(climb)
    for projected in range(2):
        for i in range(len(direction)):
            x, slope = climb.x[i], climb.slope[i]
            free = ((x > trial.low[i]) | (slope > 0.0)) & ((x < trial.high[i]) | (slope < 0.0))
            direction[i] = where(free, direction[i] if projected else slope, 0.0)
            if projected:
                longest = maximum(abs(direction[i]), longest)
        if not projected:
            _two_loop(climb, slot)
    length = minimum(climb.radius / longest, 1.0)
    for i in range(len(direction)):
        step = where(standing, 0.0, length * direction[i] * climb.scale[i])
        trial.x[i] = clip(climb.x[i] + step, trial.low[i], trial.high[i])


@inner
def ascend(climb: Climb, count: int) -> Mask:
    """Go on from the judged trial, the `count`-th, to the next. Returns the lanes whose climb ends here."""
    trial, slot = climb.trial, count % len(climb.weights)
    _learn(climb, slot)
    slow = (climb.pace < climb.tolerance) | (climb.height + climb.patience * climb.pace < climb.goal)
    converged = ((climb.gains > 4.0) & slow) | (climb.radius < climb.tolerance)
    over = (converged | (climb.gains > climb.round_length)) & (climb.running > 0.0)
    ended = over
    if lanes_of(over):
        climb.rounds += over
        settled = converged & ((climb.violation < climb.accepted_violation) | (climb.height < climb.goal))
        # Far from its limits at the highest stiffness, a climb will not reach them.
        stuck = converged & (trial.rate_stiffness >= MAX_STIFFNESS) & (climb.violation > _OUT_OF_REACH)
        ended = over & (settled | stuck | (climb.rounds >= climb.max_rounds))
        for i in range(len(trial.multipliers)):
            trial.multipliers[i] = where(over, minimum(trial.forces[i], MAX_MULTIPLIER), trial.multipliers[i])
        growth = where(over, climb.stiffening, 1.0)
        trial.rate_stiffness = minimum(trial.rate_stiffness * growth, MAX_STIFFNESS)
        trial.spacing_stiffness = minimum(trial.spacing_stiffness * growth, MAX_STIFFNESS)
        climb.gains, climb.running = where(over, -1.0, climb.gains), where(ended, 0.0, climb.running)
    _aim(climb, slot, over | ~(climb.running > 0.0))
    return ended
