"""Worker processes, started in every way, after the parent has used the threaded oracle."""

import multiprocessing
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
