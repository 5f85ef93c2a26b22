"""What `get_distribution` returns for a policy that draws its choices one after another."""

from typing import Any, Self

import torch
from stable_baselines3.common.distributions import Distribution
from stable_baselines3.common.policies import ActorCriticPolicy


class ActionDistribution(Distribution):
    """Over whole actions, for a batch of observations. It has no parameters apart from the policy's."""

    def __init__(self, policy: ActorCriticPolicy, observations: torch.Tensor) -> None:
        super().__init__()
        self._policy, self._observations = policy, observations

    def sample(self) -> torch.Tensor:
        return self._policy._predict(self._observations, deterministic=False)

    def mode(self) -> torch.Tensor:
        return self._policy._predict(self._observations, deterministic=True)

    def log_prob(self, x: torch.Tensor) -> torch.Tensor:
        _, log_probability, _ = self._policy.evaluate_actions(self._observations, x)
        return log_probability

    def entropy(self) -> None:
        """There is no closed form. Stable-Baselines3 then estimates it from `log_prob`."""

    def proba_distribution(self, observations: torch.Tensor) -> Self:
        self._observations = observations
        return self

    def proba_distribution_net(self, *arguments: Any, **options: Any) -> Any:
        raise TypeError("this distribution's network is its policy, so it has none to add")

    def actions_from_params(self, observations: torch.Tensor, deterministic: bool = False) -> torch.Tensor:
        return self.proba_distribution(observations).get_actions(deterministic)

    def log_prob_from_params(self, observations: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        actions = self.actions_from_params(observations)
        return actions, self.log_prob(actions)
