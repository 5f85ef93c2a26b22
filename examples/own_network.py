"""Your own PyTorch network in a training loop of your own: the policy gradient, with each subchannel as an env."""

import torch
from torch import nn
from torch.distributions import Categorical

from ofdma_agents import evaluate
from ofdma_agents.wrappers import SubchannelVectorEnv

ENV_ID, UPDATES = "OFDMA-SRA-Small-v0", 800


class Network(nn.Module):
    """From one subchannel's observation to a value, and to logits for its user's rank, its MCS and its power."""

    def __init__(self, n_inputs: int, n_choices: list[int]) -> None:
        super().__init__()
        self.n_choices = n_choices
        self.layers = nn.Sequential(nn.Linear(n_inputs, 64), nn.Tanh(), nn.Linear(64, 1 + sum(n_choices)))

    def forward(self, observations: torch.Tensor) -> tuple[torch.Tensor, list[torch.Tensor]]:
        value, *logits = self.layers(observations).split([1, *self.n_choices], dim=1)
        return value[:, 0], logits


def train(envs: SubchannelVectorEnv) -> Network:
    network = Network(envs.single_observation_space.shape[0], envs.single_action_space.nvec.tolist())
    optimiser = torch.optim.Adam(network.parameters(), lr=1e-2)
    observations, _ = envs.reset(seed=0)
    for _ in range(UPDATES):
        value, logits = network(torch.as_tensor(observations))
        choices = [Categorical(logits=one) for one in logits]
        actions = [one.sample() for one in choices]
        observations, rewards, *_ = envs.step(torch.stack(actions, dim=1).numpy())

        # No action affects a later slot, so the reward is the whole return.
        advantage = torch.as_tensor(rewards, dtype=torch.float32) - value
        log_probability = sum(one.log_prob(action) for one, action in zip(choices, actions, strict=True))
        entropy = sum(one.entropy() for one in choices)
        loss = (advantage**2 - advantage.detach() * log_probability - 0.01 * entropy).mean()
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
    return network


if __name__ == "__main__":
    torch.manual_seed(0)
    torch.set_num_threads(1)
    envs = SubchannelVectorEnv(ENV_ID, n_envs=64, autoreset_mode="SameStep")
    network = train(envs)

    @torch.no_grad()
    def act(observations: object) -> object:
        _, logits = network(torch.as_tensor(observations))
        return torch.stack([one.argmax(dim=1) for one in logits], dim=1).numpy()

    report = evaluate(ENV_ID, {"mine": envs.as_agent(act), "equal-power": "equal-power", "fp-rus": "fp-rus"})
    print(report)
