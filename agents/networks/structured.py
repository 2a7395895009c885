"""The structured networks as stable-baselines3 policies for PPO and SAC."""

from typing import Any

from stable_baselines3.common.distributions import Distribution
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy, ContinuousCritic
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.sac.policies import Actor, SACPolicy
from torch import Tensor

from agents.networks.architectures import ARCHITECTURES, Architecture


class _Structured(BasePolicy):
    """Takes the `layout` of the environment and the name of an `architecture`, beside SB3's arguments."""

    def __init__(self, *args: Any, layout: Any, architecture: str, **kwargs: Any) -> None:
        self.layout, self.architecture = layout, architecture
        super().__init__(*args, **kwargs)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        own = {"layout": self.layout, "architecture": self.architecture}
        return super()._get_constructor_parameters() | own


class StructuredPPOPolicy(_Structured, ActorCriticPolicy):
    """A Gaussian actor and a state-value critic over the tokens of `layout`."""

    def _build(self, lr_schedule: Schedule) -> None:
        makers = ARCHITECTURES[self.architecture]
        self.tokeniser, self.network = makers.tokeniser(self.layout), makers.actor()
        settings: dict[str, Any] = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **settings)

    def _judge(self, observations: Tensor) -> tuple[Distribution, Tensor]:
        mean, log_std, summary = self.network.gaussian(self.tokeniser(observations))
        return self.action_dist.proba_distribution(mean, log_std), self.network.value(summary)

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        """Actions, values and log-probabilities."""
        distribution, values = self._judge(obs)
        actions = distribution.get_actions(deterministic=deterministic)
        return actions, values, distribution.log_prob(actions)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor | None]:
        """Values, log-probabilities and entropies."""
        distribution, values = self._judge(obs)
        return values, distribution.log_prob(actions), distribution.entropy()

    def get_distribution(self, obs: Any) -> Distribution:
        """The distribution over actions."""
        return self._judge(obs)[0]

    def predict_values(self, obs: Any) -> Tensor:
        """State values."""
        return self._judge(obs)[1]


class _Actor(Actor):
    def __init__(self, layout: Any, architecture: Architecture, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        del self.latent_pi, self.mu, self.log_std
        self.tokeniser = architecture.tokeniser(layout)
        self.network = (architecture.sac_actor or architecture.actor)()

    def get_action_dist_params(self, obs: Any) -> tuple[Tensor, Tensor, dict[str, Tensor]]:
        mean, log_std, _ = self.network.gaussian(self.tokeniser(obs))
        return mean, log_std, {}


class _Critic(ContinuousCritic):
    def __init__(self, layout: Any, architecture: Architecture, **kwargs: Any) -> None:
        kwargs["n_critics"] = 0  # the stock networks are not built
        super().__init__(**kwargs)
        self.tokeniser, self.network = architecture.tokeniser(layout), architecture.critic()

    def forward(self, obs: Tensor, actions: Tensor) -> tuple[Tensor, ...]:
        return self.network.qualities(self.tokeniser(obs), actions)


class StructuredSACPolicy(_Structured, SACPolicy):
    """A squashed Gaussian actor and twin critics over the tokens of `layout`."""

    def _flat_features(self) -> dict[str, Any]:
        extractor = self.make_features_extractor()
        return {"features_extractor": extractor, "features_dim": extractor.features_dim}

    def make_actor(self, features_extractor: Any = None) -> Actor:
        """The actor."""
        settings = self.actor_kwargs | self._flat_features()
        return _Actor(self.layout, ARCHITECTURES[self.architecture], **settings).to(self.device)

    def make_critic(self, features_extractor: Any = None) -> ContinuousCritic:
        """Both critics."""
        settings = self.critic_kwargs | self._flat_features()
        return _Critic(self.layout, ARCHITECTURES[self.architecture], **settings).to(self.device)
