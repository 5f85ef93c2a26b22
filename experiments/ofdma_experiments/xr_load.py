"""Choose the load of OFDMA-SRA-5G-XR-v0 on validation seeds: `python -m ofdma_experiments.xr_load`.

An episode is trivial if prices hold its bound no more than 1% under all that is offered. The load is the lightest at
which few are, since a heavier one leaves fewer users satisfied.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from ofdma_agents.base.envs import simulation_of
from ofdma_agents.base.seeds import Purpose, env_seeds
from ofdma_agents.links.catalogue import oracle_of
from ofdma_agents.tasks.traffic.episode import episode_of
from ofdma_agents.tasks.traffic.luck import chosen_prices, other_draws

LOADS = (0.1, 0.15, 0.2, 0.25, 0.3)
_EPISODES, _FEW, _NEARLY_ALL = 20, 0.1, 0.99


def trivial_shares(loads: Sequence[float], n_episodes: int, **keywords: Any) -> Iterator[tuple[float, float]]:
    """For each of these rising loads. An episode that is not trivial at one is not tried at the next."""
    envs = gym.make_vec("OFDMA-SRA-5G-XR-v0", n_episodes, load=1.0, **keywords)
    envs.reset(seed=env_seeds(Purpose.VALIDATION, 0, n_episodes))  # type: ignore[arg-type]
    simulation: Any = simulation_of(envs)
    oracle, task, horizon = oracle_of(simulation.link), simulation.task, simulation.settings.horizon
    draws = other_draws(simulation, horizon)
    slots = [oracle.stacked(draws, index) for index in range(n_episodes)]
    is_trivial = np.ones(n_episodes, bool)
    for load in loads:
        for index in np.flatnonzero(is_trivial).tolist():
            episode = episode_of(oracle, None, horizon, task, task.script, index)
            episode = episode._replace(size=load * episode.size)
            is_trivial[index] = chosen_prices(episode, slots[index], len(draws)).value >= _NEARLY_ALL * episode.offered
        yield load, float(is_trivial.mean())


if __name__ == "__main__":
    for load, share in trivial_shares(LOADS, _EPISODES):
        print(f"load={load:g}: {share:.0%} of {_EPISODES} episodes are trivial", flush=True)
        if share <= _FEW:
            break
