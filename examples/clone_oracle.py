"""Clone the oracle: label slots with DSRA's choices, and fit a network that needs no solver when it acts."""

import gymnasium as gym
import numpy as np
import torch
from torch import nn

from ofdma_agents import evaluate, make_agent
from ofdma_gym.wrappers import StructuredAction, StructuredObservation

ENV_ID, N_MCS = "OFDMA-SRA-LowSNR-v0", 15


def features(gain: np.ndarray) -> torch.Tensor:
    """For each subchannel: its strongest user's gain, and that against the mean over the slot."""
    best = torch.as_tensor(gain).amax(dim=-1)
    return 5 * torch.stack([best, best - best.mean(dim=-1, keepdim=True)], dim=-1)


def fit() -> nn.Module:
    envs = gym.make_vec(ENV_ID, 64)
    observations, _ = envs.reset(seed=0)
    labels = envs.decode(make_agent("dsra", envs).predict(observations)[0])
    inputs = features(envs.split_observation(observations)["gain"])
    mcs, power = torch.as_tensor(labels.mcs[..., 0]), torch.as_tensor(labels.power[..., 0], dtype=torch.float32)

    network = nn.Sequential(nn.Linear(2, 32), nn.Tanh(), nn.Linear(32, N_MCS + 1))
    optimiser = torch.optim.Adam(network.parameters(), lr=2e-2)
    for _ in range(400):
        outputs = network(inputs)
        loss = nn.functional.cross_entropy(outputs[..., :N_MCS].flatten(0, 1), mcs.flatten())
        loss = loss + nn.functional.mse_loss(
            outputs[..., N_MCS].relu() + 0.01 * outputs[..., N_MCS], power / power.mean()
        )
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
    return network


if __name__ == "__main__":
    torch.manual_seed(0)
    torch.set_num_threads(1)
    network = fit()

    @torch.no_grad()
    def act(observation: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        outputs = network(features(observation["gain"])).numpy()
        user, mcs = observation["gain"].argmax(axis=1), outputs[:, :N_MCS].argmax(axis=1)
        return {"user": user, "mcs": mcs, "power": outputs[:, N_MCS].clip(min=0)}

    env = StructuredAction(StructuredObservation(gym.make(ENV_ID)))
    report = evaluate(env, {"mine": act, "equal-power": "equal-power", "dsra": "dsra"}, slots=500)
    print(report)
