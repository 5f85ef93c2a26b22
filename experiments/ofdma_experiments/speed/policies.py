"""One decision of a shipped policy, in PyTorch and as an exported graph."""

import functools
import logging
import warnings
from typing import Any

import gymnasium as gym
import numpy as np

from ofdma_agents import make_agent
from ofdma_agents.base.extras import require
from ofdma_experiments.speed.rows import Row, alone
from ofdma_experiments.speed.timing import CQI_ID, DEFAULT_ID, calls, side_by_side

# An agent, its policy, an ID, and the seconds that it should take at most. Half a millisecond is the 5G IDs' slot.
_POLICIES = (
    ("pretrained", "priced", DEFAULT_ID, 1e-3),
    ("grid", "grid", "OFDMA-SRA-5G-v0", 0.5e-3),
    ("grid", "grid", CQI_ID, 0.5e-3),
)


def _agent_and_observations(name: str, env_id: str) -> tuple[Any, list[np.ndarray]]:
    """Those that it meets in the first slots of an episode, each as a batch of one."""
    import torch

    torch.set_num_threads(1)
    env = gym.make_vec(env_id, 1)
    agent, observations = make_agent(name, env), [env.reset(seed=0)[0]]
    for _ in range(49):
        observations.append(env.step(agent.predict(observations[-1])[0])[0])
    return agent, observations


def decisions(rounds: int) -> list[Row]:
    rows = []
    for name, policy, env_id, target in _POLICIES:
        agent, observations = _agent_and_observations(name, env_id)
        (seconds,) = side_by_side(rounds, calls(agent.predict, observations))
        rows.append(alone(f"`{policy}` on {env_id}, `predict`", seconds, target=target if policy == "priced" else None))
    return rows


def _session(agent: Any, example: np.ndarray) -> Any:
    """ONNX Runtime's, on one thread, for observations of the example's shape."""
    import onnxruntime
    import torch

    from ofdma_agents.sb3 import as_module

    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        program: Any = torch.onnx.export(as_module(agent), (torch.as_tensor(example),), dynamo=True, verbose=False)
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    return onnxruntime.InferenceSession(program.model_proto.SerializeToString(), options)


def exported(rounds: int) -> list[Row]:
    require("timing an exported policy", "dev", "onnxruntime", "onnxscript")
    rows = []
    for name, policy, env_id, target in _POLICIES:
        if policy == "grid":
            agent, observations = _agent_and_observations(name, env_id)
            session = _session(agent, observations[0])
            inputs = [{session.get_inputs()[0].name: one} for one in observations]
            (seconds,) = side_by_side(rounds, calls(functools.partial(session.run, None), inputs * 10))
            rows.append(alone(f"`{policy}` on {env_id}, exported", seconds, target=target))
    return rows
