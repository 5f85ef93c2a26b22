"""What one subchannel observes, and how the choices of all become the slot's action. See docs/algorithms.md."""

import math
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from ofdma_gym import checks
from ofdma_gym.kernels.model import MCS, POWER, SHARE, USER
from ofdma_gym.kernels.slots import NATS_PER_UNIT, OBSERVATION_LIMIT
from ofdma_gym.links.paper.link import PaperLink
from ofdma_gym.simulation.loop import Simulation

NOTE = "It learned from each subchannel's own utility and the price of power, which is more than the slot's one reward."

# The powers that a subchannel can ask for. 1 is an even split. All are then scaled together to the budget.
_POWERS = {
    "multidiscrete": np.array([0, 0.35, 0.7, 0.85, 1, 1.2, 1.5, 2, 3]),
    "discrete": np.array([0, 0.5, 1, 1.5, 2.5]),  # few, since each one is a separate action for every user and MCS
}
_SNR_RANGE = 14.0  # nats on either side of 0 dB, past which a network gains nothing from larger inputs


class Format(NamedTuple):
    """All that a policy's inputs and outputs depend on."""

    actions: str
    candidates: int  # how many users are shown, strongest first
    n_mcs: int
    fields: tuple[str, ...]  # of the task's state


class SubchannelBox(spaces.Box):
    """It carries its format, so that a model that was trained on it can be told from any other."""

    def __init__(self, size: int, format: Format) -> None:
        super().__init__(-2 * _SNR_RANGE, 2 * _SNR_RANGE, (size,), np.float32)
        self.format = format


class Subchannels:
    """Methods take a batch of B of the env's own observations, for which there are B × N subchannels."""

    def __init__(self, simulation: Simulation, actions: str, candidates: int | None = None) -> None:
        if type(simulation.link) is not PaperLink:
            raise ValueError(
                f"the {simulation.layout.task} task cannot be split into the independent subchannels of one cell"
            )
        self._simulation, layout = simulation, simulation.layout
        if candidates is None:
            candidates = min(2, layout.n_users) if _users_are_alike(simulation) else layout.n_users
        self.format = Format(
            checks.choice("actions", actions, ("box", *_POWERS)),
            checks.integer("candidates", candidates, 1, layout.n_users),
            layout.n_mcs,
            tuple(name for name, _ in layout.fields),
        )
        self.observation_space = SubchannelBox(self.inputs(np.zeros((1, layout.size))).shape[1], self.format)
        self.action_space: spaces.Space = spaces.Box(-1.0, 1.0, (3,), np.float32)
        if actions != "box":
            self._counts = self.format.candidates, layout.n_mcs, len(_POWERS[actions])
            is_flat = actions == "discrete"
            self.action_space = (
                spaces.Discrete(math.prod(self._counts)) if is_flat else spaces.MultiDiscrete(list(self._counts))
            )

    def _ranked(self, observations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The candidates of each subchannel, and the ln of their expected SNRs at an even split. Both are (B, N, C)."""
        blocks = self._simulation.layout.split(observations)
        snr = np.exp(NATS_PER_UNIT * blocks.gain) + np.expm1(NATS_PER_UNIT * blocks.variance)
        users = np.argsort(-snr, axis=2, kind="stable")[..., : self.format.candidates]
        return users, np.log(np.take_along_axis(snr, users, axis=2).clip(math.exp(-_SNR_RANGE), math.exp(_SNR_RANGE)))

    def inputs(self, observations: np.ndarray) -> np.ndarray:
        layout = self._simulation.layout
        blocks, (users, strength) = layout.split(observations), self._ranked(observations)
        slots, subchannels = np.arange(len(users))[:, None, None], np.arange(layout.n_subchannels)[:, None]
        error = np.expm1(NATS_PER_UNIT * blocks.variance[slots, subchannels % layout.variance_rows, users])
        best = strength[..., 0]
        columns = [
            strength,
            (error / np.exp(strength)).clip(0, 1),
            np.log(blocks.weight[slots, users].clip(math.exp(-OBSERVATION_LIMIT))),
            2 * (best - best.mean(axis=1, keepdims=True)).clip(-_SNR_RANGE, _SNR_RANGE),
        ]
        for (_, axes), field in zip(layout.fields, layout.fields_in(blocks.state).values(), strict=True):
            columns.append(_on_subchannels(field, axes, users))
        flat = [column.reshape(best.size, -1) for column in columns]
        return np.concatenate(flat, axis=1, dtype=np.float32)

    def actions(self, observations: np.ndarray, outputs: Any) -> np.ndarray:
        """The env's own actions. Where spending is a choice, each slot spends an even share of what is left."""
        users, _ = self._ranked(observations)
        rank, mcs, power = (choice.reshape(users.shape[:2]) for choice in self._choices(outputs, users[..., 0].size))
        parts = np.zeros((*rank.shape, 2, 4))
        first = parts[:, :, 0]
        first[..., USER] = np.take_along_axis(users, rank[..., None], axis=2)[..., 0]
        first[..., MCS], first[..., SHARE], first[..., POWER] = mcs, power > 0, power
        # To spend half of what is left with two slots to go is to ask for an even share.
        return self._simulation.actions.encode(parts, 2 * power.sum(axis=1), np.full(len(parts), 2))

    def asked_powers(self, outputs: Any, n_slots: int) -> np.ndarray:
        """(B, N) before they are scaled to the budget."""
        _, _, power = self._choices(outputs, n_slots * self._simulation.layout.n_subchannels)
        return power.reshape(n_slots, -1)

    def _choices(self, outputs: Any, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each subchannel's rank, MCS and power."""
        entries, format = checks.real_array("the actions", outputs, -np.inf, np.inf), self.format
        if entries.shape != (count, *(self.action_space.shape or ())):
            raise ValueError(
                f"the actions must have shape {(count, *(self.action_space.shape or ()))}, got {entries.shape}"
            )
        if format.actions == "box":
            rank, mcs, power = (entries.T.clip(-1, 1) + 1) / 2
            return _bin(rank, format.candidates), _bin(mcs, format.n_mcs), 4 * power**2
        limits = math.prod(self._counts) if format.actions == "discrete" else self._counts
        if (entries % 1).any() or (entries < 0).any() or (entries >= limits).any():
            raise ValueError(f"each action must be in {self.action_space}")
        indices = entries.astype(np.int64)
        rank, mcs, level = np.unravel_index(indices, self._counts) if format.actions == "discrete" else indices.T
        return rank, mcs, _POWERS[format.actions][level]


def _bin(level: np.ndarray, count: int) -> np.ndarray:
    return np.minimum(level * count, count - 1).astype(np.int64)


def _on_subchannels(field: np.ndarray, axes: tuple[str | int, ...], users: np.ndarray) -> np.ndarray:
    """(B, N, ...) a field of the task's state, cut down to each subchannel and to its (B, N, C) candidates."""
    picked = [name for name in ("subchannels", "users") if name in axes]
    field = np.moveaxis(field, [1 + axes.index(name) for name in picked], range(1, 1 + len(picked)))
    if "subchannels" not in picked:
        field = np.broadcast_to(field[:, None], (*users.shape[:2], *field.shape[1:]))
    if "users" not in picked:
        return field
    return field[np.arange(len(users))[:, None, None], np.arange(users.shape[1])[:, None], users]


def _users_are_alike(simulation: Simulation) -> bool:
    """Whether the strongest user of a subchannel is always its best one."""
    prior, settings = simulation.link.prior.model, simulation.settings
    has_own_state = any("users" in axes for _, axes in simulation.layout.fields)
    unequal = settings.path_gains_db, settings.cell_radius_m, settings.trace, settings.channel, settings.estimator
    has_own_worth = len(prior.mcs) > 1 or (prior.weights != prior.weights[:, :, :1]).any()
    return not (has_own_state or has_own_worth or any(one is not None for one in unequal))
