"""Ways of learning: PPO, SAC, cloning and evolution strategies."""
