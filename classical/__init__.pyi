from .adam.search import solve_adam as solve_adam
from .alternating.algorithm1 import run_algorithm1 as run_algorithm1
from .alternating.algorithm2 import run_algorithm2 as run_algorithm2
from .alternating.algorithm3 import run_algorithm3 as run_algorithm3
from .alternating.algorithm4 import run_algorithm4 as run_algorithm4
from .alternating.power_control import solve_power_control as solve_power_control
from .baselines.fixed import solve_fixed as solve_fixed
from .baselines.fixed import solve_fpa as solve_fpa
from .baselines.pso import solve_pso as solve_pso
from .baselines.random_layouts import solve_random as solve_random
from .baselines.relays import solve_baseline as solve_baseline
from .baselines.selection import solve_selection as solve_selection
from .baselines.static import solve_static as solve_static
from .bound import provably_infeasible as provably_infeasible
from .bound import upper_bound_mbit_per_j as upper_bound_mbit_per_j
from .search.fast import solve_fast as solve_fast
from .search.robust import solve_robust as solve_robust
from .tracking.plan import track_plan as track_plan
from .tracking.proximal import track_greedy as track_greedy
from .tracking.simple import track_chase as track_chase
from .tracking.simple import track_hold as track_hold

__all__: list[str]
