"""One grid policy that every cell shares, trained by stock PPO through PettingZoo and SuperSuit.

Each cell acts on its own observation, and is paid the team's reward. It needs the extras `train` and `multiagent`, and
SuperSuit, and takes a minute or two.
"""

import supersuit
import torch
from stable_baselines3 import PPO

import ofdma_gym
from ofdma_agents import evaluate
from ofdma_agents.sb3 import GridPolicy, VecCommonRandomNumbers

ENV_ID, COPIES = "OFDMA-SRA-Cells-v0", 8


def train(steps: int) -> PPO:
    torch.manual_seed(0)
    torch.set_num_threads(1)
    env = ofdma_gym.parallel_env(ENV_ID)
    env.reset(seed=0)  # SuperSuit copies the env with its generator, so all copies meet the same channels
    cells = supersuit.pettingzoo_env_to_vec_env_v1(env)
    envs = supersuit.concat_vec_envs_v1(cells, COPIES, base_class="stable_baselines3")
    model = PPO(
        GridPolicy,
        VecCommonRandomNumbers(envs, group_size=envs.num_envs),
        gamma=0.0,
        n_steps=8,
        batch_size=8 * envs.num_envs,
        n_epochs=1,
        learning_rate=lambda left: 6e-3 * max(left, 0),
    )
    return model.learn(steps)


if __name__ == "__main__":
    print(evaluate(ENV_ID, {"shared": train(100_000), "dsra": "dsra"}, slots=50))
