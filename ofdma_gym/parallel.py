"""Environments with many agents. They need the multiagent extra."""

import importlib.util
from typing import Any

import gymnasium as gym

from ofdma_gym import checks
from ofdma_gym.registry import ENV_IDS


def parallel_env(env_id: str = "OFDMA-SRA-Cells-v0", *, rewards: str = "team", **keywords: Any) -> Any:
    """A PettingZoo Parallel environment with an agent for each cell: "cell_0", "cell_1" and so on.

    Args:
        env_id: one with several cells, or any other with the keyword `n_cells`.
        rewards: "team" pays every agent the reward of all cells together, and "own" what its own cell's users bring.
        keywords: as for `gymnasium.make`.

    Returns:
        An environment whose agents each observe their own cell and those beside it, and act on its N subchannels.
    """
    if importlib.util.find_spec("pettingzoo") is None:
        raise ImportError('parallel_env needs pettingzoo: in the project\'s folder, run pip install ".[multiagent]"')
    from ofdma_gym.envs.per_cell import CellsParallelEnv

    env_id = env_id.removeprefix("ofdma_gym:")
    return CellsParallelEnv(
        env_id if env_id in gym.registry else checks.choice("ID", env_id, ENV_IDS), rewards, **keywords
    )
