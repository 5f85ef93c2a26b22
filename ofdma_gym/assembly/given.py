"""A world that stands at a user's own slot, so that an agent can observe it and act on it."""

import math
from typing import Any

import numpy as np

from ofdma_gym.assembly.keywords import make_world, read_settings
from ofdma_gym.beliefs import RicianBelief
from ofdma_gym.limits import MAX_DECIBELS
from ofdma_gym.links.paper.link import PaperLink
from ofdma_gym.radio.estimators import Belief
from ofdma_gym.simulation.world import World
from ofdma_gym.slot import Slot


def keywords_of(slot: Slot, variance_by_subchannel: bool = False) -> dict[str, Any]:
    """Keywords that give an environment the slot's sizes, budget, MCS table and utility, and room for its belief."""
    if not isinstance(slot, Slot):
        raise ValueError(f"expected an ofdma_gym.Slot, got {type(slot).__name__}")
    if not isinstance(slot.belief, RicianBelief):
        raise ValueError("an agent observes a RicianBelief: for a SampledBelief, call a solver such as dsra(slot)")
    n_subchannels, n_users = slot.belief.shape
    snr_db = 10 * math.log10(slot.power / n_subchannels) if slot.power else -math.inf
    if abs(snr_db) > MAX_DECIBELS:
        raise ValueError(
            f"an agent needs the slot's power a subchannel within ±{MAX_DECIBELS:g} dB, got {snr_db:.0f} dB: move a "
            "common factor between the power and the gains"
        )
    keywords = {"n_subchannels": n_subchannels, "n_users": n_users, "snr_db": snr_db, "n_taps": 1}
    keywords |= {"mcs": slot.mcs, "utility": slot.utility, "weights": None}  # type: ignore[dict-item]
    is_flat = (slot.belief.error_variance == slot.belief.error_variance[0]).all()
    return keywords if is_flat and not variance_by_subchannel else keywords | {"estimator": _no_estimate}


def world_at(slot: Slot, like: World) -> World:
    """It has the action format of `like`, and its observation's too where the belief fits in that."""
    if type(like.link) is not PaperLink or like.layout.fields or like.csi.listens:
        raise ValueError(
            f"an agent for the {like.layout.task} task needs more than one slot's belief, so it cannot act on a "
            "Slot: step an env instead"
        )
    formats = {"action_mode": like.settings.action_mode, "sharing": like.settings.sharing}
    world = make_world(read_settings(keywords_of(slot, like.layout.variance_rows > 1) | formats))
    world.task.begin([()])
    variance = np.broadcast_to(slot.model.variance, slot.model.mean.shape)[:, : world.layout.variance_rows]
    world.csi.belief = Belief(slot.model.mean, variance.copy())
    return world


def _no_estimate(generator: np.random.Generator, h: np.ndarray) -> RicianBelief:
    """An estimator of one's own gives each subchannel a variance in the observation. Its values are replaced."""
    return RicianBelief(np.zeros(h.shape), np.ones(h.shape))
