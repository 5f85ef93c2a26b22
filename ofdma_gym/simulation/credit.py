"""Split a slot's reward among its subchannels, so that a learner can tell which of its choices were good."""

from typing import NamedTuple

import numpy as np

from ofdma_gym.kernels.model import POWER, SHARE, USER, Model
from ofdma_gym.kernels.outcomes import values_and_returns


class Credit(NamedTuple):
    """For each of the (B, N) subchannels of a slot that was played."""

    shares: np.ndarray  # what its user and its MCS are to be judged by
    slopes: np.ndarray  # of N × the reward, in the log of its power


def priced_shares(model: Model, parts: np.ndarray, reward: np.ndarray, by_user: np.ndarray | None) -> Credit:
    """Shares whose mean is `reward`. `by_user` is each user's part of that, if the task says.

    A subchannel gets what it earned, less λ × the power that it took beyond the average. Powers are scaled to the
    budget, so one that takes more leaves less to all, and λ is what a unit of power is worth to them on average.
    """
    n_subchannels = parts.shape[1]
    values, returns = values_and_returns(model, parts)
    if by_user is not None:
        users = parts[..., USER].astype(np.int64)
        slots, earned = np.arange(len(parts))[:, None, None], np.zeros(by_user.shape)
        np.add.at(earned, (slots, users), values)
        worth = (n_subchannels * by_user / np.where(earned > 0, earned, np.inf))[slots, users]
        values, returns = worth * values, worth * returns
    spent = (parts[..., SHARE] * parts[..., POWER]).sum(axis=2)
    price = returns.sum(axis=(1, 2)) / np.maximum(spent.sum(axis=1), 1e-300)
    shares = values.sum(axis=2) - price[:, None] * (spent - spent.mean(axis=1, keepdims=True))
    # Whatever else a user's own task pays or charges falls on all subchannels alike.
    return Credit(shares + (reward - shares.mean(axis=1))[:, None], returns.sum(axis=2))
