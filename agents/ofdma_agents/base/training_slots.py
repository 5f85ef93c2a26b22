"""Slots from training seeds, on which a baseline learns the channel's statistics."""

import dataclasses

import numpy as np

from ofdma_agents.base.seeds import Purpose, env_seeds
from ofdma_gym.assembly.keywords import make_world
from ofdma_gym.simulation.loop import Simulation


def training_batch(simulation: Simulation, n_gains: int) -> Simulation:
    """Episodes with the same settings, at their first slot. Together they have about so many subchannels × users."""
    layout = simulation.layout
    n_envs = max(min(n_gains // (layout.n_subchannels * layout.n_users), 4096), 1)
    training = Simulation(make_world(dataclasses.replace(simulation.settings, trace_span="train")), n_envs)
    training.reset([np.random.default_rng(seed) for seed in env_seeds(Purpose.TRAINING, 0, n_envs)])
    return training
