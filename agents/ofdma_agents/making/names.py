"""Agents by name."""

import inspect
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces

from ofdma_agents.base.agent import Agent, Allocator, Predictor
from ofdma_agents.base.envs import is_parallel, simulation_of
from ofdma_agents.base.extras import require_training
from ofdma_agents.base.shipped import SHIPPED, shipped_for
from ofdma_agents.csi.catalogue import TRACKINGS
from ofdma_agents.links.catalogue import ORACLES
from ofdma_agents.storage import runs
from ofdma_agents.tasks.catalogue import SCORINGS, scoring_of
from ofdma_agents.views.cells import EachCell, views_of
from ofdma_agents.views.subchannels.agent import SubchannelAgent
from ofdma_agents.views.subchannels.formats import SubchannelBox
from ofdma_gym import checks
from ofdma_gym.assembly.catalogue import CSIS, TASKS, example_of
from ofdma_gym.importing import imported
from ofdma_gym.links.cells.views import CellBox

_FIRST = ("csra", "dsra", "exact-dsra", "equal-power", "estimate-as-truth", "fp-rus", "random")
# The agents that each link, kind of CSI and task brings, by how it is asked for.
_HOMES = {
    **{example_of(link): oracle.agents for link, oracle in ORACLES.items()},
    **{example_of(CSIS[name]): tracking.agents for name, tracking in TRACKINGS.items()},
    **{example_of(TASKS[name]): scoring.agents for name, scoring in SCORINGS.items()},
}
_BUILT_IN = dict.fromkeys([*_FIRST, *(name for agents in _HOMES.values() for name in agents)])
TEXTBOOK = "textbook-"  # before the name of a classic rule, it asks for the rule with no tuning
_CLASSIC = [name for agents in _HOMES.values() for name, agent in agents.items() if agent.has_textbook_form]
_TEXTBOOK_FORMS = dict.fromkeys(TEXTBOOK + name for name in _CLASSIC if name not in _FIRST)
AGENT_NAMES = (*_BUILT_IN, *_TEXTBOOK_FORMS, *SHIPPED)
_TUNED = "Its constants were tuned on training seeds."


def standard_agents(env: Any) -> list[str]:
    """The oracles and baselines that a score table for this environment shows unless told otherwise."""
    return scoring_of(simulation_of(env)).standard_agents()


def tuned_agents(env: Any) -> dict[str, str | None]:
    """The built-in agents that rest on tuned constants here, each with the name of its textbook form if it has one."""
    scoring = scoring_of(simulation_of(env))
    return {
        name: TEXTBOOK + name if agent.has_textbook_form and TEXTBOOK + name in _TEXTBOOK_FORMS else None
        for name, agent in scoring.all_agents().items()
        if isinstance(agent, type) and issubclass(agent, Agent) and agent.is_tuned(scoring.simulation)
    }


def _built_in(name: str, env: Any, seed: int, threads: int) -> Predictor:
    scoring = scoring_of(simulation_of(env))
    agents = scoring.all_agents()
    is_textbook = name in _TEXTBOOK_FORMS and name not in agents
    name = name.removeprefix(TEXTBOOK) if is_textbook else name
    if name not in agents:
        homes = ", or ".join(home for home, its_agents in _HOMES.items() if name in its_agents)
        raise ValueError(
            f"the agent {name} is for {homes}, and does not suit the {scoring.simulation.layout.task} task: choose "
            f"from {', '.join(agents)}"
        )
    if is_textbook and not getattr(agents[name], "has_textbook_form", False):
        raise ValueError(f"the agent {name} of the {scoring.simulation.layout.task} task has no textbook form")
    if not (isinstance(agents[name], type) and issubclass(agents[name], Agent)):
        return adopt(agents[name], env)
    agent = agents[name](env, seed, threads)
    if is_textbook:
        agent = agent.as_textbook()
    elif agent.is_tuned(scoring.simulation):
        has_form = agent.has_textbook_form and TEXTBOOK + name in _TEXTBOOK_FORMS
        other = f" Put {TEXTBOOK} before its name for the rule with no tuning." if has_form else ""
        agent.note = f"{agent.note} {_TUNED}{other}".strip()
    if isinstance(agent, Allocator) and scoring.tracking.deaf_note:
        agent.note = f"{agent.note} {scoring.tracking.deaf_note}".strip()
    return agent


def make_agent(
    name: str | os.PathLike, env: Any, *, seed: int = 0, threads: int = 1, trust_zip: bool = False
) -> Predictor:
    """An object with Stable-Baselines3's `predict`, which acts in `env` and in any other with the same settings.

    Args:
        name: one of `AGENT_NAMES`, a run folder, `module:callable`, or a Stable-Baselines3 .zip.
        env: a single, vector or parallel environment.
        seed: for the agents that draw at random.
        threads: how many slots of a batch an oracle solves at once. Its actions do not depend on this.
        trust_zip: allow a .zip, or a run folder that names a module of its own. Loading either can run any code.

    Returns:
        An agent. `predict(observation)` takes one observation or a batch, and returns the actions and a state.
    """
    if not isinstance(name, str | os.PathLike):
        raise ValueError(f"an agent's name must be text or a path, got {name!r}")
    if name in AGENT_NAMES and Path(name, runs.RUN_FILE).is_file():
        warnings.warn(f"{name} names a built-in agent, which is used: write ./{name} for the run folder", stacklevel=2)
    if isinstance(name, str) and (name in _BUILT_IN | _TEXTBOOK_FORMS or name in scoring_of(simulation_of(env)).agents):
        return _built_in(name, env, seed, threads)
    path = shipped_for(name, env) if isinstance(name, str) and name in SHIPPED else Path(name)
    if os.fspath(name) and path.is_dir():
        run = runs.read_run(path)
        require_training("a learned agent")
        from ofdma_agents.sb3.storage.loading import load_run

        return load_run(path, run, env, trust_zip)
    if path.suffix.lower() == ".zip":
        if not trust_zip:
            raise ValueError(
                f"loading {path} can run any code in it: if you trust it, pass --trust-zip (trust_zip=True)"
            )
        require_training("a Stable-Baselines3 .zip")
        from ofdma_agents.sb3.storage.zips import load_zip

        return load_zip(path, env)
    if isinstance(name, str) and ":" in name:
        if not all(part.isidentifier() for part in name.replace(":", ".", 1).split(".")):
            raise ValueError(f"{name!r} is no run folder, and not of the form module:callable, such as my_agent:act")
        return adopt(imported("agent", name), env)
    if len(path.parts) > 1 or not isinstance(name, str):
        raise ValueError(f"there is no run folder at {path}")
    raise ValueError(checks.unknown("agent", name, list(AGENT_NAMES)))


def adopt(candidate: Any, env: Any) -> Predictor:
    """A user's agent: an object with `predict`, a function of the observation, or a factory of either.

    A factory is a class, or a function that takes no argument or whose first is named `env`.
    """
    if isinstance(candidate, SubchannelAgent) and isinstance(_space_of(candidate.model), SubchannelBox):
        candidate = candidate.model if _is_from_sb3(candidate.model) else candidate
    if is_parallel(env) and not isinstance(candidate, Agent | EachCell):
        return _for_cells(candidate, env)
    made = _made(candidate, env)
    if isinstance(made, SubchannelAgent):
        return made.for_env(env)
    if _is_from_sb3(made):
        from ofdma_agents.sb3.storage.models import as_trained

        return as_trained(made, env)
    if isinstance(_space_of(made), CellBox):
        return _for_cells(candidate, env)
    return _with_predict(made, getattr(env, "single_observation_space", None) or env.observation_space)


def _space_of(candidate: Any) -> Any:
    return getattr(candidate, "observation_space", None)


def _for_cells(agents: Any, env: Any) -> EachCell:
    """A factory is called once for each cell."""

    def for_one(candidate: Any) -> Predictor:
        made = _made(candidate, env)
        if _is_from_sb3(made):
            from ofdma_agents.sb3.storage.models import for_one_cell

            return for_one_cell(made, env)
        return _with_predict(
            made, env.observation_space("cell_0") if is_parallel(env) else views_of(env).observation_space
        )

    return EachCell(env, agents, for_one)


def _made(candidate: Any, env: Any) -> Any:
    if inspect.isclass(candidate) or (callable(candidate) and not hasattr(candidate, "predict")):
        parameters = list(inspect.signature(candidate).parameters)
        if not parameters:
            candidate = candidate()
        elif inspect.isclass(candidate) or parameters[0].strip("_") in ("env", "environment"):
            candidate = candidate(env)
    return candidate


def _with_predict(candidate: Any, space: spaces.Space) -> Predictor:
    if hasattr(candidate, "predict"):
        return candidate
    if not callable(candidate):
        raise ValueError(
            f"an agent needs a predict method, or must be a function of the observation, got {candidate!r}"
        )
    return _Function(candidate, space)


def _is_from_sb3(candidate: Any) -> bool:
    """Whether it is a model or a policy. Asking imports no torch."""
    bases = {(base.__module__.partition(".")[0], base.__name__) for base in type(candidate).__mro__}
    return bool(bases & {("stable_baselines3", "BaseAlgorithm"), ("stable_baselines3", "BasePolicy")})


class _Function:
    """Gives a function one observation at a time, whole."""

    def __init__(self, function: Callable[[Any], Any], space: spaces.Space) -> None:
        self._function, self._space = function, space

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        if self._space.shape is not None and getattr(observation, "shape", ())[1:] == self._space.shape != ():
            return np.array([self._function(row) for row in observation]), state
        return self._function(observation), state
