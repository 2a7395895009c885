from .playing import solve_with_agent as solve_with_agent
from .policies.own import as_policy as as_policy
from .policies.policy import Policy as Policy
from .policies.policy import load_full_policy as load_full_policy
from .policies.policy import load_policy as load_policy
from .policies.policy import load_tracking_policy as load_tracking_policy
from .rules.gradient import solve_gradient as solve_gradient
from .rules.gradient import solve_gradient_full as solve_gradient_full
from .rules.tracking import track_gradient as track_gradient
from .rules.tracking import track_with_agent as track_with_agent
from .vec_env import FluidRelayVecEnv as FluidRelayVecEnv

__all__: list[str]
