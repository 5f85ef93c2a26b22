"""The base of the policies that are written for our observations, and trained by our own algorithms."""

from abc import abstractmethod
from typing import Any, ClassVar

import torch
from gymnasium import spaces
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import Schedule

from ofdma_agents.sb3.policies.options import require_subchannel_actions, without_unused
from ofdma_gym import checks
from ofdma_gym.kernels.slots import NATS_PER_UNIT
from ofdma_gym.simulation.observations import Blocks, ObservationBox

SNR_RANGE = 14.0  # nats on either side of 0 dB, past which a network gains nothing from larger inputs


class OwnPolicy(BasePolicy):
    """No weight belongs to one user or subchannel, so the same weights run at any number of either."""

    default_width: ClassVar[int]
    needs: ClassVar[tuple[str, ...]] = ()  # fields of the task's state

    def __init__(
        self,
        observation_space: spaces.Space,
        action_space: spaces.Space,
        lr_schedule: Schedule,
        width: int | None = None,
        **options: Any,
    ) -> None:
        name = type(self).__name__
        if not isinstance(observation_space, ObservationBox) or not isinstance(action_space, spaces.Box):
            raise ValueError(f"{name} needs an OFDMA-SRA env's own observations, and action_mode='box'")
        require_subchannel_actions(name, observation_space)
        if missing := set(self.needs) - set(observation_space.layout.field_shapes):
            raise ValueError(f"{name} is for another task: this one does not observe {', '.join(sorted(missing))}")
        super().__init__(observation_space, action_space, **without_unused(options))
        self.layout, self.width = (
            observation_space.layout,
            checks.integer("width", width or self.default_width, 2, 1024),
        )
        self._build()
        self.optimizer = self.optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)  # type: ignore[call-arg]

    @abstractmethod
    def _build(self) -> None:
        """Make the layers, for `layout` and `width`."""

    def _get_constructor_parameters(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in ("width", "optimizer_class", "optimizer_kwargs")}
        return super()._get_constructor_parameters() | own | {"lr_schedule": self._dummy_schedule}

    def actions_for(self, user: torch.Tensor, mcs: torch.Tensor, power: torch.Tensor) -> torch.Tensor:
        """Box actions from (B, N) choices. Only the ratios between powers matter."""
        layout = self.layout
        level = (power / power.amax(dim=1, keepdim=True).clamp(min=1e-30)).sqrt()
        levels = [(user + 0.5) / layout.n_users, (mcs + 0.5) / layout.n_mcs, level]
        levels += [torch.zeros_like(level)] * 4 * layout.sharing
        return 2 * torch.cat(levels, dim=1) - 1


def snr_and_certainty(blocks: Blocks) -> tuple[torch.Tensor, torch.Tensor]:
    """(B, N, K) ln of the expected SNR at an even split, and the part of that SNR which the estimate accounts for."""
    estimate = (NATS_PER_UNIT * blocks.gain).exp()
    snr = estimate + (NATS_PER_UNIT * blocks.variance).exp().sub(1).clamp(min=0)
    return snr.log(), estimate / snr


def strength_and_certainty(blocks: Blocks) -> tuple[torch.Tensor, torch.Tensor]:
    """The same, within the range that a network can take as an input."""
    log_snr, certainty = snr_and_certainty(blocks)
    return log_snr.clamp(-SNR_RANGE, SNR_RANGE), certainty


def zero_linear(n_inputs: int, n_outputs: int) -> torch.nn.Linear:
    """A layer that starts by giving 0."""
    layer = torch.nn.Linear(n_inputs, n_outputs)
    torch.nn.init.zeros_(layer.weight)
    torch.nn.init.zeros_(layer.bias)
    return layer
