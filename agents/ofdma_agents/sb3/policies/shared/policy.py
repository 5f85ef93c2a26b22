"""The weight-sharing policy, as Stable-Baselines3 sees it."""

import math
from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.distributions import Distribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule

from ofdma_agents.sb3.policies.options import UNUSED, require_subchannel_actions, without_unused
from ofdma_agents.sb3.policies.shared.distribution import ActionDistribution
from ofdma_agents.sb3.policies.shared.features import features_of
from ofdma_agents.sb3.policies.shared.networks import Actor, Critic, Decision
from ofdma_gym import checks
from ofdma_gym.simulation.observations import ObservationBox


class SharedPolicy(ActorCriticPolicy):
    """One policy for every ID of the paper's link, as in `PPO(SharedPolicy, env)`. It works with A2C too.

    Relabelling users or subchannels relabels its action, and the same weights run at any number of either. It
    learns from the reward alone, and gives each subchannel to one user even where sharing is allowed.

    Args:
        width: of its hidden layers. Give it in `policy_kwargs`.
    """

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Space,
        lr_schedule: Schedule,
        *,
        width: int = 16,
        **options: Any,
    ) -> None:
        if not isinstance(observation_space, ObservationBox):
            raise ValueError(
                "SharedPolicy needs the observations of an OFDMA-SRA environment, with no wrapper changing them"
            )
        if not isinstance(action_space, spaces.Box) or options.get("use_sde"):
            raise ValueError("SharedPolicy needs action_mode='box', and has its own exploration in place of use_sde")
        require_subchannel_actions("SharedPolicy", observation_space)
        self._layout, self._width = observation_space.layout, checks.integer("width", width, 2, 1024)
        # An action's power level is √(power ÷ this), where 1 is an even split. No useful power is clipped.
        self._log_full_power = math.log(16 * self._layout.n_subchannels)
        super().__init__(observation_space, action_space, lr_schedule, **without_unused(options))

    def _build(self, lr_schedule: Schedule) -> None:
        self.actor, self.critic = (
            Actor(self._layout.n_mcs, self._width, not self._layout.spends),
            Critic(self._width),
        )
        self.optimizer = self.optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)  # type: ignore[call-arg]

    def _get_constructor_parameters(self) -> dict[str, Any]:
        parameters = super()._get_constructor_parameters()
        return {name: value for name, value in parameters.items() if name not in UNUSED} | {"width": self._width}

    def get_distribution(self, obs: Any) -> Distribution:
        return ActionDistribution(self, obs)

    def forward(
        self, obs: torch.Tensor, deterministic: bool = False
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        features = features_of(obs, self._layout)
        decision, log_probability, _ = self.actor(features, None, deterministic)
        return self._action(decision), self.critic(features, self._layout.horizon), log_probability

    def evaluate_actions(self, obs: Any, actions: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """The entropy is that of the MCS alone. A bonus on it keeps in play a scheme that is seldom the best."""
        features = features_of(obs, self._layout)
        _, log_probability, mcs_log_p = self.actor(features, self._decision(actions))
        return (
            self.critic(features, self._layout.horizon),
            log_probability,
            -(mcs_log_p.exp() * mcs_log_p).sum(dim=(0, 2)),
        )

    def predict_values(self, obs: Any) -> torch.Tensor:
        return self.critic(features_of(obs, self._layout), self._layout.horizon)

    def _predict(self, observation: Any, deterministic: bool = False) -> torch.Tensor:
        features = features_of(observation, self._layout)
        return self._action(self.actor(features, None, deterministic)[0])

    def _action(self, decision: Decision) -> torch.Tensor:
        layout = self._layout
        power_level = torch.exp((decision.log_power - self._log_full_power) / 2)
        levels = [(decision.user + 0.5) / layout.n_users, (decision.mcs + 0.5) / layout.n_mcs, power_level]
        if layout.sharing:
            levels += [torch.zeros_like(power_level)] * 4
        if layout.spends:  # the slot spends about what its subchannels ask for
            asked = decision.log_power.exp().mean(dim=1, keepdim=True)
            levels.append(asked / (1 + asked))
        return 2 * torch.cat(levels, dim=1) - 1

    def _decision(self, actions: torch.Tensor) -> Decision:
        """The inverse of `_action`. Stable-Baselines3 keeps actions as they were before clipping."""
        layout = self._layout
        user, mcs, power = ((actions[:, : 3 * layout.n_subchannels] + 1) / 2).chunk(3, dim=1)
        return Decision(
            (user * layout.n_users).long().clamp(0, layout.n_users - 1),
            (mcs * layout.n_mcs).long().clamp(0, layout.n_mcs - 1),
            2 * power.clamp(min=1e-8).log() + self._log_full_power,
        )
