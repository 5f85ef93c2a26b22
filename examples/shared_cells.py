"""One grid policy that every cell shares, trained by stock PPO through PettingZoo and SuperSuit.

Each cell acts on its own observation, and is paid the team's reward. It needs the extras `train` and `multiagent`, and
SuperSuit. A longer run goes on improving.
"""

import supersuit
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import ofdma_gym
from ofdma_agents import evaluate
from ofdma_agents.sb3 import GridPolicy

ENV_ID, COPIES, STEPS = "OFDMA-SRA-Cells-v0", 32, 40_000

if __name__ == "__main__":
    torch.manual_seed(0)
    torch.set_num_threads(1)
    cells = supersuit.pettingzoo_env_to_vec_env_v1(ofdma_gym.parallel_env(ENV_ID))
    envs = supersuit.concat_vec_envs_v1(cells, COPIES, base_class="stable_baselines3")
    model = PPO(
        GridPolicy,
        VecNormalize(envs, norm_obs=False, gamma=0.0),
        gamma=0.0,
        n_steps=4,
        batch_size=4 * envs.num_envs,
        n_epochs=1,
        learning_rate=lambda left: 1e-2 * max(left, 0),
    ).learn(STEPS)
    report = evaluate(ofdma_gym.parallel_env(ENV_ID), {"shared": model, "equal-power": "equal-power"}, slots=20)
    print(report)
