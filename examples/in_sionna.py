"""One of our agents inside Sionna's own loop, beside its proportional-fair scheduler with outer-loop link adaptation.

The channels are Sionna's TDL-C, by resource block, and Sionna decodes every block. Both schedulers know the channel of
four slots ago. It needs the extra `sionna`.
"""

import gymnasium as gym
import numpy as np
import torch
from sionna.phy import config
from sionna.phy.channel import cir_to_ofdm_channel
from sionna.phy.channel.tr38901 import TDL
from sionna.sys import EESM, OuterLoopLinkAdaptation, PFSchedulerSUMIMO, PHYAbstraction

from ofdma_agents import make_agent

USERS, SLOTS, AGE, SLOT_S = 8, 400, 4, 0.5e-3
MEAN_SNR = 10 ** (torch.linspace(3, 17, USERS) / 10)
GROUP = torch.arange(51) // 4  # of each resource block
CORRELATION = 0.96  # Clarke's, over four slots at 10 km/h and 3.5 GHz
DOWNLINK = {"mcs_table_index": 1, "mcs_category": 1}  # Sionna's default category is the uplink


def channels() -> torch.Tensor:
    """The linear SNRs, as (slots, resource blocks, users)."""
    paths = TDL("C", 100e-9, 3.5e9, min_speed=10 / 3.6)(USERS, AGE + SLOTS, 1 / SLOT_S)
    gains = cir_to_ofdm_channel(360e3 * torch.arange(len(GROUP)), *paths)[:, 0, 0, 0, 0].abs() ** 2
    return gains.permute(1, 2, 0) * MEAN_SNR


def by_group(snr: torch.Tensor) -> torch.Tensor:
    return torch.stack([snr[group == GROUP].mean(dim=0) for group in GROUP.unique()])


def sent(user: torch.Tensor, snr: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    """For each group's user: the SNRs of each user's resource blocks as Sionna takes them, and its elements."""
    is_own = user[GROUP, None] == torch.arange(USERS)
    return (snr * is_own)[None, :, :, None], 144 * is_own.sum(dim=0, dtype=torch.int32)


class Sionnas:
    def __init__(self, phy: PHYAbstraction) -> None:
        self.scheduler = PFSchedulerSUMIMO(USERS, len(GROUP.unique()), 1, beta=0.99)
        self.olla, self.eesm = OuterLoopLinkAdaptation(phy, USERS, bler_target=0.1, delta_up=0.5), EESM()
        self.mcs = torch.full((USERS,), 10, dtype=torch.int32)

    def __call__(self, old: torch.Tensor, bits: torch.Tensor, acks: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        rates = torch.log2(1 + by_group(old))[None]
        user = self.scheduler(bits / (144 * len(GROUP)), rates)[0, :, :, 0].int().argmax(dim=1)
        snr, elements = sent(user, old)
        self.mcs = self.olla(elements, acks, self.eesm(snr, self.mcs, 1), **DOWNLINK).clamp(min=3)
        return user, self.mcs


class Ours:
    """The env is never stepped: it only builds the observations and reads the actions."""

    def __init__(self, name: str) -> None:
        self.env = gym.make("OFDMA-SRA-5G-v0", horizon=SLOTS, action_mode="multidiscrete").unwrapped
        self.agent, self.slots_left, self.bits = make_agent(name, self.env), SLOTS, np.zeros(USERS)

    def __call__(self, old: torch.Tensor, bits: torch.Tensor, acks: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        self.bits += bits.numpy()
        estimate = CORRELATION**2 * by_group(old).numpy()
        error = (1 - CORRELATION**2) * MEAN_SNR.numpy() * np.ones_like(estimate)
        goodput = self.bits / (720 * len(estimate) * SLOTS)  # a full group has 720 channel uses in a slot
        observation = {  # 1 stands for 20 dB
            "gain": np.log10(estimate) / 2,
            "variance": np.log10(1 + error) / 2,
            "weight": np.ones(USERS),
            "time_left": [self.slots_left / SLOTS],
            "served": np.log10(1 + goodput / self.env.epsilon) / 2,
        }
        self.slots_left -= 1
        action = torch.tensor(self.agent.predict(self.env.build_observation(observation))[0], dtype=torch.int32)
        return action[:-USERS], action[-USERS:] + 3  # our MCS 0 is the standard's MCS 3


def play(schedule: Sionnas | Ours, phy: PHYAbstraction, snr: torch.Tensor) -> torch.Tensor:
    """Each user's throughput in Mbit/s."""
    eesm, (total, bits), acks = EESM(), torch.zeros(2, USERS), torch.full((USERS,), -1)
    for slot in range(SLOTS):
        user, mcs = schedule(snr[slot], bits, acks)
        true, elements = sent(user, snr[slot + AGE])
        bits, acks, *_ = phy(mcs, sinr_eff=eesm(true, mcs, 1), num_allocated_re=elements, **DOWNLINK)
        total += bits
    return total / (SLOTS * SLOT_S * 1e6)


if __name__ == "__main__":
    config.seed = 0
    phy, snr = PHYAbstraction(), channels()
    schedulers: dict[str, Sionnas | Ours] = {
        "Sionna's PF with OLLA": Sionnas(phy),
        "local-search": Ours("local-search"),
    }
    mbps = {name: play(schedule, phy, snr) for name, schedule in schedulers.items()}
    for name, users in mbps.items():
        print(f"{name:22} cell {users.sum():.1f} Mbit/s, geometric mean {users.log().mean().exp():.2f} Mbit/s")
