"""Environments with many agents. They need the multiagent extra."""

import importlib.util
from typing import Any

from ofdma_gym.registry import known_id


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

    return CellsParallelEnv(known_id(env_id), rewards, **keywords)
