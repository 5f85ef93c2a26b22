"""Split a slot's reward among its subchannels, so that a learner can tell which of its choices were good."""

import numpy as np

from ofdma_gym.kernels.model import POWER, SHARE, USER, Model
from ofdma_gym.kernels.outcomes import values_and_returns
from ofdma_gym.simulation.played import Credit


def priced_shares(model: Model, parts: np.ndarray, reward: np.ndarray, by_user: np.ndarray | None) -> Credit:
    """Shares whose mean is `reward`. `by_user` is each user's part of that, if the task says.

    A subchannel gets what it earned, less λ × the power that it took beyond the average. Powers are scaled to the
    budget, so one that takes more leaves less to all, and λ is what a unit of power is worth to them on average.
    """
    values, returns = values_and_returns(model, parts)
    worth = worth_to_task(values, parts, by_user)
    values, returns = worth * values, worth * returns
    spent = (parts[..., SHARE] * parts[..., POWER]).sum(axis=2)
    price = returns.sum(axis=(1, 2)) / np.maximum(spent.sum(axis=1), 1e-300)
    shares = values.sum(axis=2) - price[:, None] * (spent - spent.mean(axis=1, keepdims=True))
    # Whatever else a user's own task pays or charges falls on all subchannels alike.
    return Credit(shares + (reward - shares.mean(axis=1))[:, None], returns.sum(axis=2))


def worth_to_task(values: np.ndarray, parts: np.ndarray, by_user: np.ndarray | None) -> np.ndarray | float:
    """(B, N, 2) what each unit of these parts' utilities added to N × the reward."""
    if by_user is None:
        return 1.0
    users = parts[..., USER].astype(np.int64)
    slots, earned = np.arange(len(parts))[:, None, None], np.zeros(by_user.shape)
    np.add.at(earned, (slots, users), values)
    return (parts.shape[1] * by_user / np.where(earned > 0, earned, np.inf))[slots, users]
