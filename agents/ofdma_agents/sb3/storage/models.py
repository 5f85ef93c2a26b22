"""Give a user's Stable-Baselines3 model what it was trained with, or refuse to score it."""

import inspect
from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from ofdma_agents.base.agent import Predictor
from ofdma_agents.base.envs import base_of, has_bare_spaces, is_parallel, simulation_of, spare_of
from ofdma_agents.base.probes import Probe, probe
from ofdma_agents.sb3.policies.priced import takes_table, told_of
from ofdma_agents.sb3.storage.training import AS_IT_IS, Training, is_alike, shapes, steps_left, through
from ofdma_agents.views.cells import EachCell, views_of
from ofdma_agents.views.subchannels.agent import SubchannelAgent, subchannels_for
from ofdma_agents.views.subchannels.formats import SubchannelBox
from ofdma_gym.links.cells.views import CellBox
from ofdma_gym.simulation.action_format import ActionFormat
from ofdma_gym.simulation.loop import Simulation


def as_trained(model: Any, env: Any) -> Predictor:
    """A live model or policy."""
    return fitted(model, Training.of_live(model), env, "the model")


def fitted(model: Any, training: Training, env: Any, name: str) -> Predictor:
    """An agent for whole slots, from a model for those, for a cell or for a subchannel."""
    if is_parallel(env) or is_parallel(training.env) or isinstance(training.space, CellBox):
        for_each = for_one_cell(model, env, training, name)
        return EachCell(env, model, lambda _: for_each)
    if isinstance(training.space, SubchannelBox):
        return _for_subchannels(model, training, env, name)
    layout, space = simulation_of(env).layout, getattr(env, "single_observation_space", env.observation_space)
    if shapes(space) not in _shapes_for(model, training):
        raise ValueError(
            f"{name} was trained on observations of another shape, {shapes(model.observation_space)}, and this env's "
            f"is {shapes(space)}: make the env with the keywords and the wrappers that it was trained with. If it was "
            "trained under VecFrameStack, load it with env= such a VecEnv, and pass the model."
        )
    trained_on = getattr(training.env.unwrapped.observation_space if training.env else training.space, "layout", None)
    # Under a wrapper such as WeightActions, an action names no MCS.
    names_mcs = _own_format(model.action_space, simulation_of(env)) and not takes_table(model)
    if trained_on and trained_on.n_mcs != layout.n_mcs and names_mcs:
        raise ValueError(
            f"{name} was trained with {trained_on.n_mcs} MCSs, and this env's MCS table has {layout.n_mcs}: set mcs as "
            f"it was in training. {AS_IT_IS}"
        )
    if not training.steps and hasattr(model.observation_space, "layout"):
        # A shared policy may have been rebuilt for this size.
        training = training._replace(space=model.observation_space)

    def shown(wrapped: Any) -> Probe | None:
        if isinstance(wrapped, gym.Env):
            return probe(wrapped, env)
        return probe(spare_of(env)) if wrapped is None or wrapped is base_of(wrapped) else None

    return _Model(model, *steps_left(training, env, space, shown, name), env, name)


def _for_subchannels(model: Any, training: Training, env: Any, name: str) -> Predictor:
    format, bare = cast(SubchannelBox, training.space).format, spare_of(env)
    view = subchannels_for(simulation_of(env), format)
    home = env if has_bare_spaces(env) else bare  # where scoring will play it

    def shown(wrapped: Any) -> Probe | None:
        return _viewed(probe(bare if wrapped is None else wrapped), view.inputs)

    return SubchannelAgent(
        env, _Stepped(model, *steps_left(training, home, view.observation_space, shown, name)), format
    )


def for_one_cell(model: Any, env: Any, training: Training | None = None, name: str = "the model") -> Predictor:
    training, views = training or Training.of_live(model), views_of(env)
    space, actions = views.observation_space, views.action_space
    if is_parallel(env):
        space, actions = env.observation_space("cell_0"), env.action_space("cell_0")
    elif isinstance(env, gym.Env) and shapes(env.observation_space) != shapes(env.unwrapped.observation_space):
        raise ValueError(
            f"{name} was trained for one cell: put the observation wrappers on parallel_env, and pass that"
        )
    if shapes(space) not in _shapes_for(model, training) or not is_alike(model.action_space, actions):
        raise ValueError(
            f"in this env an agent acts for one cell, with observations of shape {shapes(space)} and the actions "
            f"{_brief(actions)}, and {name} was trained on others. Pass the parallel env with the wrappers that it was "
            "trained under. A central one is scored by the ID."
        )

    def shown(wrapped: Any) -> Probe | None:
        if is_parallel(wrapped):
            return probe(wrapped, env)
        return _viewed(
            probe(wrapped if isinstance(wrapped, gym.Env) else spare_of(env)),
            lambda batch: views.observations(batch[0]),
        )

    return _Stepped(model, *steps_left(training, env, space, shown, name))


def _viewed(played: Probe | None, view: Any) -> Probe | None:
    return played and played._replace(observations=list(map(view, played.observations)))


def _shapes_for(model: Any, training: Training) -> list[Any]:
    """Those that an env may give: its wrappers can do the work of any of the model's VecEnv wrappers."""
    inner = [training.space, *(step.observation_space for step in training.steps)] if training.steps else []
    return [shapes(space) for space in (*inner, model.observation_space)]


class _Stepped:
    """A model behind its VecEnv wrappers. Any stacked frames go round in the state, beside the model's own."""

    def __init__(self, model: Any, steps: tuple[Any, ...], note: str) -> None:
        self._model, self._steps, self.note = model, steps, note

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True, **masks: Any
    ) -> tuple[Any, Any]:
        if not self._steps:
            return self._model.predict(observation, state, episode_start, deterministic, **masks)
        first = self._steps[0]
        space, sample = (first.venv or first).observation_space, observation
        if isinstance(observation, Mapping):
            key, sample = next(iter(observation.items()))
            space = space[key]
        is_single = np.ndim(sample) == len(space.shape)
        if is_single:
            is_dict = isinstance(observation, Mapping)
            observation = (
                {key: np.array([one]) for key, one in observation.items()} if is_dict else np.array([observation])
            )
        starts = np.broadcast_to(False if episode_start is None else episode_start, 1 if is_single else len(sample))
        stacks, state = (dict(state.stacks), state.own) if isinstance(state, _State) else ({}, state)
        seen = through(self._steps, observation, stacks, starts.astype(bool))
        action, state = self._model.predict(seen, state, episode_start, deterministic, **masks)
        return action[0] if is_single else action, _State(stacks, state) if stacks else state


class _State(NamedTuple):
    stacks: dict[int, Any]
    own: Any


class _Model:
    """A model for whole slots, with its masks and in the env's action mode."""

    def __init__(self, model: Any, steps: tuple[Any, ...], note: str, env: Any, name: str) -> None:
        self._model, self._name, self._env, self.note = model, name, env, note
        self._simulation, self._stepped = simulation_of(env), _Stepped(model, steps, note)
        self._own_actions = self._actions_to_convert(getattr(env, "single_action_space", env.action_space))
        self._takes_masks = "action_masks" in inspect.signature(model.predict).parameters
        if self._takes_masks and not (isinstance(env, gym.Env) and env.has_wrapper_attr("action_masks")):
            raise ValueError(
                f"{name} was trained with action masks, and this env has none: pass it in the same ActionMasker. "
                f"{AS_IT_IS}"
            )

    def _actions_to_convert(self, space: spaces.Space) -> ActionFormat | None:
        """The model's action format, if it is our other one."""
        ours = self._model.action_space
        if is_alike(ours, space):
            return None
        actions = _own_format(ours, self._simulation)
        if actions is None or space != getattr(
            base_of(self._env), "single_action_space", base_of(self._env).action_space
        ):
            raise ValueError(
                f"{self._name} was trained on the actions {_brief(ours)}, and this env takes {_brief(space)}: make the "
                "env with the keywords and the action wrappers that it was trained with"
            )
        return actions

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        masks = {"action_masks": self._env.get_wrapper_attr("action_masks")()} if self._takes_masks else {}
        with told_of(self._model, self._simulation):
            action, state = self._stepped.predict(observation, state, episode_start, deterministic, **masks)
        if self._own_actions is not None:
            entries = self._own_actions.checked(action, action.shape[:-1])
            action = self._simulation.actions.from_box(entries).reshape(action.shape)
        return action, state


def _own_format(space: spaces.Space, simulation: Simulation) -> ActionFormat | None:
    """The link's action format that has this space, if either does."""
    formats = (simulation.link.actions(simulation.layout, mode) for mode in ("box", "multidiscrete"))
    return next((one for one in formats if one.space() == space), None)


def _brief(space: spaces.Space) -> str:
    if isinstance(space, spaces.MultiDiscrete):
        return (
            f"MultiDiscrete of {space.nvec.size} entries, with {sorted(set(space.nvec.flat.copy().tolist()))} choices"
        )
    return str(space)
