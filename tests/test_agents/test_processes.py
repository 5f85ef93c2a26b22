"""Worker processes, started in every way, after the parent has used the threaded oracle."""

import multiprocessing
import os
import subprocess
import sys

import pytest

WORKERS = """
import functools, sys
import gymnasium as gym, numpy as np
from ofdma_agents import RecordRegret, make_agent

def make():
    return RecordRegret(gym.make("ofdma_gym:OFDMA-SRA-Small-v0"))

if __name__ == "__main__":
    native = gym.make_vec("OFDMA-SRA-Small-v0", 2)
    actions = make_agent("dsra", native, threads=2).predict(native.reset(seed=0)[0])[0]
    rewards = native.step(actions)[1]
    env = gym.vector.AsyncVectorEnv([make] * 2, context=sys.argv[1])
    env.reset(seed=0)
    assert (env.step(actions)[1] == rewards).all()
    env.close()

    from stable_baselines3.common.vec_env import SubprocVecEnv
    env = SubprocVecEnv([make] * 2, sys.argv[1])
    env.seed(0)
    _, paid, _, infos = env.step(make_agent("dsra", env).predict(env.reset())[0])
    assert (paid == rewards).all() and 0 <= infos[0]["regret"] < 0.01
    env.close()
    print("same")
"""


@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods())
def test_subprocess_vector_envs(tmp_path, method):
    (tmp_path / "workers.py").write_text(WORKERS)
    assert (
        subprocess.check_output([sys.executable, tmp_path / "workers.py", method], text=True, timeout=240).strip()
        == "same"
    )


def test_kernels_work_where_nothing_can_be_cached(tmp_path):
    """numba is left one place for its cache, and that is under a file."""
    (tmp_path / "file").touch()
    places = {
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",
        "NUMBA_CACHE_DIR": str(tmp_path / "file" / "cache"),
    }
    code = (
        "import numpy as np; from ofdma_gym.kernels.slots import decode\n"
        "parts = np.empty((1, 1, 2, 4)); decode(np.ones((1, 3, 1)), np.ones(1), 4, 2, parts); print(parts[0, 0, 0, 0])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], env=os.environ | places, text=True).strip() == "3.0"
