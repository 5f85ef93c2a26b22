"""An ID's results never change. Running this file stores the trajectories of IDs that have none yet."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from ofdma_gym import ENV_IDS

STORED = Path(__file__).parents[2] / "stored" / "trajectories.json"


def trajectory(env_id):
    """For each reward mode: rewards and a digest of the observations, over the starts of two episodes."""
    figures = {}
    for reward in ("expected", "realized", "ack"):
        env, figures[reward] = gym.make(env_id, reward=reward), []
        for seed in (0, None):
            env.reset(seed=seed)
            for step in range(4):
                observation, paid, *_ = env.step(
                    np.sin(np.arange(env.action_space.shape[0]) ** 2 + step) ** 2 * 1.6 - 1
                )
                figures[reward] += [paid, float(np.mean(observation * (2 + np.cos(np.arange(len(observation))))))]
    return figures


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_results_have_not_drifted(env_id):
    stored = json.loads(STORED.read_text())[env_id]
    for reward, figures in trajectory(env_id).items():
        assert figures == pytest.approx(stored[reward], rel=1e-6, abs=1e-7)


if __name__ == "__main__":
    known = json.loads(STORED.read_text()) if STORED.exists() else {}
    lines = [f"{json.dumps(one)}: {json.dumps(known.get(one) or trajectory(one))}" for one in ENV_IDS]
    STORED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
