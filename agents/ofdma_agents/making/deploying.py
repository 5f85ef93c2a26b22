"""Apply an agent to one slot of the user's own."""

import os
from typing import Any

import gymnasium as gym

from ofdma_agents.base.agent import Agent, Predictor
from ofdma_agents.base.envs import acting_wrappers, known_id, simulation_of
from ofdma_agents.making.names import adopt, make_agent
from ofdma_gym import Allocation, Slot
from ofdma_gym.allocation import unpack
from ofdma_gym.assembly.given import keywords_of, world_at
from ofdma_gym.simulation.loop import Simulation
from ofdma_gym.simulation.observations import Layout

_DEFAULT_ID = "OFDMA-SRA-v0"


def allocate(
    agent: Any, slot: Slot, env: str | gym.Env | None = None, *, seed: int = 0, trust_zip: bool = False
) -> Allocation:
    """What an agent that needs no history would allocate in `slot`.

    Args:
        agent: anything that `evaluate` takes as one agent. For many slots, make it once with `make_agent`.
        slot: its belief must be a `RicianBelief`.
        env: the ID or the environment that the agent is for. It gives the format of observations and actions, with
            any wrappers that change them, and picks the `pretrained` policy. The slot gives all else. The default is
            the env that `make_agent` was given, or else OFDMA-SRA-v0.
        seed: for the agents that draw at random.
        trust_zip: allow a Stable-Baselines3 .zip, which can run code when loaded.

    Returns:
        The allocation, whose fields are (N, 2).
    """
    keywords = keywords_of(slot)
    if isinstance(agent, Agent) and env is None:
        return _allocation(agent, slot, agent.simulation, [])
    if not isinstance(env, gym.Env):
        if not isinstance(env, str | None):
            raise ValueError(f"env must be an ID or a single environment, got {type(env).__name__}")
        if agent == "csra":
            keywords["sharing"] = True
        env = gym.make(known_id(env or _DEFAULT_ID), disable_env_checker=True, **keywords)
    if isinstance(agent, str | os.PathLike):
        agent = make_agent(agent, env, seed=seed, trust_zip=trust_zip)
    agent = adopt(agent, env)
    if isinstance(agent, Agent):
        return _allocation(agent, slot, agent.simulation, [])
    return _allocation(agent, slot, simulation_of(env), acting_wrappers(env))


def _allocation(agent: Predictor, slot: Slot, simulation: Simulation, wrappers: list[gym.Wrapper]) -> Allocation:
    given = world_at(slot, like=simulation.world)
    fits_any_size = isinstance(agent, Agent) and not agent.is_learned
    if not fits_any_size and _sizes(given.layout) != _sizes(simulation.layout):
        raise ValueError(
            f"the agent's env has {_sizes(simulation.layout)}, and the slot has {_sizes(given.layout)}: give the agent "
            "by name with an ID, or make it for an env of the slot's sizes"
        )
    for wrapper in wrappers:
        if not isinstance(wrapper, gym.ObservationWrapper | gym.ActionWrapper | gym.RewardWrapper):
            raise ValueError(f"{type(wrapper).__name__} may need the slots before, so it cannot be applied to one Slot")
    with simulation.visiting(given):
        observation = simulation.observe()[0]
        for wrapper in reversed(wrappers):
            if isinstance(wrapper, gym.ObservationWrapper):
                observation = wrapper.observation(observation)
        action, state = agent.predict(observation, deterministic=True)
        if state is not None:
            raise ValueError("this agent keeps a state from slot to slot, so it cannot act on one Slot: step an env")
        for wrapper in wrappers:
            if isinstance(wrapper, gym.ActionWrapper):
                action = wrapper.action(action)
        return unpack(simulation.decode(simulation.actions.checked(action, ()))[0])


def _sizes(layout: Layout) -> str:
    variances = "a variance for each " + ("user" if layout.variance_rows == 1 else "subchannel and user")
    return f"{layout.n_subchannels} subchannels, {layout.n_users} users, {layout.n_mcs} MCSs and {variances}"
