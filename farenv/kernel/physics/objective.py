"""The objective as the kernel sees it: utility(rates) / cost(powers).

`farenv.model.objectives` says which utility and which cost each objective has. The cost is linear in the
powers; `propagate` forms it, and its derivative by any power is `link.power_price`.
"""

from farenv.kernel.lanes.compiling import inner
from farenv.kernel.lanes.functions import minimum, no_lanes, tiny, where, zero
from farenv.kernel.lanes.values import Real
from farenv.kernel.physics.link import Link, Work
from farenv.model.objectives import Utility

WEIGHTED_SUM, MINIMUM, NOTHING = map(int, Utility)


@inner
def rate_utility(link: Link, work: Work) -> Real:
    """The utility of `work.rates` in nat/s/Hz. Its derivative by each rate goes to `work.by_rate`."""
    total, lowest = tiny(link), work.rates[0]
    for k in range(link.users):
        work.by_rate[k] = link.rate_weights[k]
        total += link.rate_weights[k] * work.rates[k]
        lowest = minimum(work.rates[k], lowest)
    if link.utility == WEIGHTED_SUM:
        return total
    taken = ~no_lanes(link) if link.utility == NOTHING else no_lanes(link)
    for k in range(link.users):  # the first of the slowest users counts alone
        counts = (work.rates[k] <= lowest) & ~taken
        work.by_rate[k] = where(counts, 1.0, 0.0)
        taken |= counts
    return lowest + tiny(link) if link.utility == MINIMUM else zero(link) + 1.0
