"""The grid policy, as Stable-Baselines3 sees it."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.distributions import Distribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import nn

from ofdma_agents.sb3.policies.grid.coupling import Coupling
from ofdma_agents.sb3.policies.grid.inputs import Inputs
from ofdma_agents.sb3.policies.grid.networks import Bell, Critic, Grid, Summary, Trunk, log_softmax
from ofdma_agents.sb3.policies.options import UNUSED, without_unused
from ofdma_agents.sb3.policies.shared.distribution import ActionDistribution
from ofdma_gym import checks
from ofdma_gym.links.cells.views import CellBox, CellViews
from ofdma_gym.simulation.action_format import STEPS
from ofdma_gym.simulation.observations import Layout, ObservationBox, Row

# Noise in an MCS or a power only blurs the reward, while a choice of users needs to stay open for long.
_BELL_ENTROPY = 0.2


class _Drawn(NamedTuple):
    """One row of an action. Each array is (entries, CB)."""

    choice: torch.Tensor
    logits: torch.Tensor  # with the choices first
    counts: torch.Tensor | None = None  # 0 where an entry has no effect


class GridPolicy(ActorCriticPolicy):
    """One policy for every link, kind of CSI and task, as in `PPO(GridPolicy, env)`. It works with A2C too.

    It builds itself from the axes of the observation's fields and the rows of the link's action. It draws each
    subchannel's user in turn, and then each other row, such as the MCSs, given those users. The same weights run at any
    number of users and subchannels. It gives each subchannel to one user even where sharing is allowed. Given the
    spaces of one agent of `parallel_env`, it acts for that cell alone.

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
        self._layout, self._rows, self._seen = _described(observation_space)
        self._lengths = [row.length(self._layout) for row in self._rows]
        self._is_box = isinstance(action_space, spaces.Box)
        counts = np.repeat([row.choices or STEPS + 1 for row in self._rows], self._lengths)
        if action_space != (spaces.Box(-1.0, 1.0, counts.shape) if self._is_box else spaces.MultiDiscrete(counts)):
            raise ValueError("GridPolicy needs the actions of an OFDMA-SRA environment, with no wrapper changing them")
        if options.get("use_sde"):
            raise ValueError("GridPolicy has its own exploration in place of use_sde")
        self._width = checks.integer("width", width, 2, 1024)
        super().__init__(observation_space, action_space, lr_schedule, **without_unused(options))

    def _build(self, lr_schedule: Schedule) -> None:
        layout, width, (users, *others) = self._layout, self._width, self._rows
        others = [row for row in others if not row.is_optional]
        self.inputs = inputs = Inputs(*self._seen)
        self.coupling = None if inputs.pair_entries is None else Coupling(inputs.n_place, width)
        n_place = (self.coupling or inputs).n_place
        self.trunk = trunk = Trunk(n_place, inputs.n_user, width, users.choices > layout.n_users)
        self.summary = Summary(trunk.n_place, trunk.n_user, width, {row.axis for row in others})
        self.bells = nn.ModuleList()
        for index, row in enumerate(others):
            n_earlier = sum(earlier.axis == row.axis for earlier in others[:index])
            n_features = self.summary.sizes[row.axis] + n_earlier
            self.bells.append(Bell(n_features, width, row))
        self.critic = Critic(inputs.n_user, 2 * width, layout.n_cells)
        self.optimizer = self.optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)  # type: ignore[call-arg]

    def _get_constructor_parameters(self) -> dict[str, Any]:
        parameters = super()._get_constructor_parameters()
        return {name: value for name, value in parameters.items() if name not in UNUSED} | {"width": self._width}

    def get_distribution(self, obs: Any) -> Distribution:
        return ActionDistribution(self, obs)

    def forward(
        self, obs: torch.Tensor, deterministic: bool = False
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        grid, user = self._read(obs)
        drawn = self._draw(grid, None, deterministic)
        return self._actions(drawn), self.critic(user, grid.share), _likelihood(drawn, len(obs))[0]

    def evaluate_actions(self, obs: Any, actions: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """The entropy is the sum of each entry's, given the earlier ones. An MCS's or an amount's counts a fifth."""
        grid, user = self._read(obs, learns=self.training and torch.is_grad_enabled())
        return self.critic(user, grid.share), *_likelihood(self._draw(grid, self._choices(actions)), len(obs))

    def predict_values(self, obs: Any) -> torch.Tensor:
        grid, user = self._read(obs)
        return self.critic(user, grid.share)

    def _predict(self, observation: Any, deterministic: bool = False) -> torch.Tensor:
        return self._actions(self._draw(self._read(observation)[0], None, deterministic))

    def _read(self, observations: torch.Tensor, learns: bool = False) -> tuple[Grid, torch.Tensor]:
        """The grid of the cells that it acts for, and their users' features for the critic."""
        features = self.inputs(observations, learns)
        if self.coupling is None:
            return self.trunk(features.place, features.user), features.user
        place, level = self.coupling(features)
        own = slice(self._layout.n_cells * len(observations))
        place, user = place[..., own], features.user[..., own]
        return self.trunk(place, user)._replace(level=level[:, own]), user

    def _draw(self, grid: Grid, given: list[torch.Tensor] | None, deterministic: bool = False) -> list[_Drawn]:
        """The rows that are not optional, in turn. Their choices are drawn unless they are given."""
        user = given[0] if given else _take_turns(grid, deterministic)
        is_chosen = (torch.arange(len(grid.scores), device=user.device)[:, None, None] == user).long()
        scores = grid.scores + grid.by_count.gather(1, is_chosen.cumsum(dim=1) - is_chosen)
        owns = is_chosen[: self._layout.n_users].float()
        features, drawn = self.summary(grid, user, owns), [_Drawn(user, scores)]
        for row, bell in zip((row for row in self._rows[1:] if not row.is_optional), self.bells, strict=True):
            logits, centre = bell(features[row.axis], grid.level)
            choice = given[len(drawn)] if given else _pick(logits, deterministic)
            counts = owns.amax(dim=1) if row.axis == "users" else None
            drawn.append(_Drawn(choice if counts is None else choice * counts.long(), logits, counts))
            features[row.axis] = torch.cat([features[row.axis], (choice - centre.detach()).clamp(-2, 2)[None]])
        return drawn

    def _cells_of(self, row: Row) -> int:
        return self._layout.n_cells if row.axis else 1

    def _actions(self, drawn: list[_Drawn]) -> torch.Tensor:
        choices, entries = (one.choice for one in drawn), list[torch.Tensor]()
        for row, length in zip(self._rows, self._lengths, strict=True):
            if row.is_optional:
                choice = torch.zeros_like(entries[0][:, :1]).expand(-1, length)
                entries.append(choice - 1 if self._is_box else choice)
                continue
            choice = next(choices).unflatten(1, (self._cells_of(row), -1)).permute(2, 1, 0).flatten(1)
            entries.append(_box_entries(choice, row) if self._is_box else choice)
        return torch.cat(entries, dim=1)

    def _choices(self, actions: torch.Tensor) -> list[torch.Tensor]:
        """The inverse of `_actions`."""
        choices = []
        for row, entries in zip(self._rows, actions.split(self._lengths, dim=1), strict=True):
            if not row.is_optional:
                choice = _box_choices(entries, row) if self._is_box else entries
                choice = choice.long().clamp(0, (row.choices or STEPS + 1) - 1)
                choices.append(choice.unflatten(1, (self._cells_of(row), -1)).permute(2, 1, 0).flatten(1))
        return choices


def _described(space: spaces.Space) -> tuple[Layout, tuple[Row, ...], tuple[Layout, np.ndarray | None]]:
    """The layout and the rows of what the policy acts on, and the arguments of the `Inputs` that it sees."""
    if isinstance(space, ObservationBox) and space.rows:
        return space.layout, space.rows, (space.layout, None)
    if isinstance(space, CellBox) and (central := space.central):
        own = dataclasses.replace(central, n_subchannels=central.n_subchannels // central.n_cells, n_cells=1)
        rows = tuple(Row("subchannels", choices) for choices in (own.n_users, own.n_mcs, 0))
        return own, rows, CellViews(central, space).as_small_network()
    raise ValueError("GridPolicy needs the observations of an OFDMA-SRA environment, with no wrapper changing them")


def _box_entries(choice: torch.Tensor, row: Row) -> torch.Tensor:
    """The middle of a choice's bin, or an amount in the steps that a MultiDiscrete action has."""
    return 2 * ((choice + 0.5) / row.choices if row.choices else choice / STEPS) - 1


def _box_choices(entries: torch.Tensor, row: Row) -> torch.Tensor:
    levels = (entries + 1) / 2
    return (levels * row.choices).floor() if row.choices else (levels * STEPS).round()


def _take_turns(grid: Grid, deterministic: bool) -> torch.Tensor:
    """(N, CB) users, from one end of the band to the other. The best score plus Gumbel noise is a softmax's draw."""
    scores = grid.scores.detach()
    if not deterministic:
        scores = scores - (-torch.rand_like(scores).clamp(min=1e-20).log()).log()
    counts, users = torch.zeros_like(scores[:, :1], dtype=torch.long), []
    by_count, one = grid.by_count.detach(), torch.ones_like(counts[:1])
    for score in scores.split(1, dim=1):
        users.append((score + by_count.gather(1, counts)).max(dim=0, keepdim=True).indices)
        counts = counts.scatter_add(0, users[-1], one)
    return torch.cat(users, dim=1)[0]


def _pick(logits: torch.Tensor, deterministic: bool) -> torch.Tensor:
    if deterministic:
        return logits.max(dim=0).indices
    cumulative = log_softmax(logits.detach()).exp().cumsum(dim=0)
    return (cumulative[:-1] < torch.rand_like(cumulative[-1]) * cumulative[-1]).sum(dim=0)


def _likelihood(drawn: list[_Drawn], batch: int) -> tuple[torch.Tensor, torch.Tensor]:
    """(B,) the log-probability of these choices, and the weighted entropy."""
    totals = []
    for choice, logits, counts in drawn:
        log_p = log_softmax(logits)
        terms = torch.stack([log_p.gather(0, choice[None])[0], -(log_p.exp() * log_p).sum(dim=0)])
        totals.append((terms if counts is None else terms * counts).reshape(2, -1, batch).sum(dim=1))
    log_probabilities, entropies = torch.stack(totals, dim=1)
    return log_probabilities.sum(dim=0), entropies[0] + _BELL_ENTROPY * entropies[1:].sum(dim=0)
