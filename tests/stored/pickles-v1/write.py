"""How these samples were made: run in this folder, with version 0.1 (commit 8f977c0) on the path."""

import json
import lzma
import pickle
import tempfile
from pathlib import Path

import gymnasium as gym
import numpy as np
from stable_baselines3 import PPO

from ofdma_agents import RecordRegret, VectorRecordRegret, evaluate, make_agent
from ofdma_agents.sb3 import OFDMAVecEnv, SharedPolicy
from ofdma_agents.solvers import dsra

TINY = {"n_subchannels": 3, "n_users": 2}


def played(env, agent, observation, n_steps):
    """The last observation, and each step's reward, regret and observation."""
    rows = []
    for _ in range(n_steps):
        observation, reward, terminated, _, info = env.step(agent.predict(observation)[0])
        rows.append(np.concatenate([np.ravel(one) for one in (reward, info.get("regret", 0 * reward), observation)]))
        if terminated is True:
            observation = env.reset()[0]
    return observation, np.array(rows)


def sample(env, name):
    """An env in the middle of an episode, an agent for it, and what the two go on to play."""
    agent = make_agent(name, env)
    observation, _ = played(env, agent, env.reset(seed=0)[0], 2)
    return pickle.dumps((env, agent, observation), protocol=4), played(env, agent, observation, 5)[1]


if __name__ == "__main__":
    trace = Path(tempfile.mkdtemp(dir="/tmp"), "h.npy")
    np.save(trace, np.random.default_rng(0).normal(size=(30, 3, 4)).view(complex))
    samples = {
        "slot": sample(RecordRegret(gym.make("OFDMA-SRA-v0", reward="ack", **TINY)), "dsra"),
        "nr": sample(gym.make("OFDMA-SRA-NR-v0", action_mode="multidiscrete", **TINY), "fp-rus"),
        "trace": sample(gym.make("OFDMA-SRA-v0", trace=str(trace), max_episode_steps=10), "equal-power"),
        "budget": sample(RecordRegret(gym.make("OFDMA-SRA-Budget-v0", horizon=4, **TINY)), "power-price"),
        "fair": sample(RecordRegret(gym.make("OFDMA-SRA-Fair-v0", horizon=4, epsilon=0.1, **TINY)), "gradient-dsra"),
        "vector": sample(VectorRecordRegret(gym.make_vec("OFDMA-SRA-Fair-v0", 2, horizon=4, **TINY)), "round-robin"),
        "learned": sample(gym.make("OFDMA-SRA-Small-v0"), "pretrained"),
    }
    env = gym.make("OFDMA-SRA-Small-v0")
    fresh = pickle.dumps(env, protocol=4)
    first = env.reset(seed=0)[0]
    slot = env.unwrapped.slot
    results = pickle.dumps((slot, dsra(slot), evaluate(env, "dsra", slots=200)), protocol=4)
    content = {"episodes": samples, "fresh": (fresh, first), "results": results}
    Path("objects.pickle.xz").write_bytes(lzma.compress(pickle.dumps(content, protocol=4)))

    utilities = {}
    for name in ("Small", "Budget"):
        env_id = f"OFDMA-SRA-{name}-v0"
        PPO(SharedPolicy, OFDMAVecEnv(env_id, 2), n_steps=8, batch_size=16, seed=0).save(f"{name}.zip")
        utilities[env_id] = evaluate(env_id, f"{name}.zip", slots=100, trust_zip=True).agents[f"{name}.zip"].utility
    Path("utilities.json").write_text(json.dumps(utilities) + "\n")
