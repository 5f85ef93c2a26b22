"""A scheduler of your own, scored against the proven bound: the strongest user, and an MCS by a rule of thumb."""

from collections.abc import Callable

import gymnasium as gym
import numpy as np

from ofdma_agents import evaluate
from ofdma_gym.wrappers import StructuredAction, StructuredObservation

Arrays = dict[str, np.ndarray]


def with_margin(margin_db: float) -> Callable[[Arrays], Arrays]:
    def act(observation: Arrays) -> Arrays:
        snr_db = 20 * observation["gain"]  # (subchannels, users). In an observation, 1 stands for 20 dB.
        bits = np.log2(1 + 10 ** ((snr_db.max(axis=1) - margin_db) / 10))
        mcs = np.clip(np.rint(bits) - 2, 0, 14)  # MCS m sends m + 2 bits
        return {"user": snr_db.argmax(axis=1), "mcs": mcs, "power": np.ones(len(mcs))}

    return act


if __name__ == "__main__":
    env = StructuredAction(StructuredObservation(gym.make("OFDMA-SRA-v0")))
    agents = {f"margin {margin} dB": with_margin(margin) for margin in (0, 1, 4)}
    report = evaluate(env, agents | {"equal-power": "equal-power", "dsra": "dsra"}, slots=500)
    print(report)
