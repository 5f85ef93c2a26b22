"""Give a user's Stable-Baselines3 model what it was trained with, or refuse to score it."""

import inspect
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnvWrapper, VecNormalize

from ofdma_agents.agent import Predictor
from ofdma_agents.cell_agents import EachCell, views_of
from ofdma_agents.envs import acting_wrappers, base_of, simulation_of
from ofdma_agents.sb3.priced import takes_table, told_of
from ofdma_agents.sb3.weights import VecWeightActions
from ofdma_agents.subchannels.agent import SubchannelAgent
from ofdma_agents.subchannels.formats import SubchannelBox
from ofdma_agents.wrappers import WeightActions
from ofdma_gym.simulation.actions import Actions
from ofdma_gym.simulation.observations import Layout
from ofdma_gym.tasks.cells.views import CellBox, CellViews

# On our envs these change no number that a model reads or that an action stands for.
_HARMLESS = (gym.wrappers.ClipAction, gym.wrappers.FlattenObservation, gym.RewardWrapper, gym.wrappers.NormalizeReward)
_PASSIVE_VEC_WRAPPERS = ("VecNormalize", "VecMonitor", "VecCheckNan", "VecVideoRecorder", "VecFrameStack")
_AS_IT_IS = "To score it as it is, pass lambda observation: model.predict(observation, deterministic=True)[0]."


class Training(NamedTuple):
    """What is known of the env that a model was trained in."""

    observation_space: spaces.Space
    last_observation: Any = None  # as the model saw it
    normalizer: VecNormalize | None = None
    wrappers: tuple[type, ...] = ()
    layout: Layout | None = None


def as_trained(model: Any, env: Any) -> Predictor:
    """A live model or policy."""
    inner, wrappers, layout = getattr(model, "env", None), list[type](), None
    while isinstance(inner, VecEnvWrapper):
        wrappers += [] if type(inner).__name__ in _PASSIVE_VEC_WRAPPERS else [type(inner)]
        inner = inner.venv
    if VecWeightActions in wrappers:  # it stands for the wrapper of a single env
        wrappers[wrappers.index(VecWeightActions)] = WeightActions
    if isinstance(inner, DummyVecEnv):
        wrappers += map(type, acting_wrappers(inner.envs[0]))
        layout = getattr(inner.envs[0].unwrapped.observation_space, "layout", None)
    normalizer, last_observation = getattr(model, "_vec_normalize_env", None), getattr(model, "_last_obs", None)
    training = Training(model.observation_space, last_observation, normalizer, tuple(wrappers), layout)
    return fitted(model, training, env, "the model")


def for_one_cell(model: Any, views: CellViews, normalizer: VecNormalize | None = None) -> Predictor:
    if model.observation_space.shape != views.observation_space.shape or model.action_space != views.action_space:
        raise ValueError(
            f"in a parallel env an agent acts for one cell, with observations of shape {views.observation_space.shape} "
            f"and the actions {_brief(views.action_space)}. This model has others: a central one is scored by the ID."
        )
    normalizer = normalizer or getattr(model, "_vec_normalize_env", None)
    return _Normalising(model, normalizer) if normalizer else model


class _Normalising:
    def __init__(self, model: Any, normalizer: VecNormalize) -> None:
        self._model, self._normalizer = model, normalizer

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        return self._model.predict(self._normalizer.normalize_obs(observation), state, episode_start, deterministic)


def fitted(model: Any, training: Training, env: Any, name: str) -> Predictor:
    if isinstance(training.observation_space, CellBox):
        return EachCell(env, model, lambda one: for_one_cell(one, views_of(env), training.normalizer))
    if isinstance(training.observation_space, SubchannelBox):
        normalise = training.normalizer.normalize_obs if training.normalizer else None
        return SubchannelAgent(env, model, training.observation_space.format, normalise)
    layout, space = simulation_of(env).layout, getattr(env, "single_observation_space", env.observation_space)
    if _shapes(model.observation_space) != _shapes(space):
        raise ValueError(
            f"{name} was trained on observations of another shape, {_shapes(model.observation_space)}, and this env's "
            f"is {_shapes(space)}: make the env with the keywords and the wrappers that it was trained with"
        )
    trained_on = training.layout or getattr(training.observation_space, "layout", None)
    # Under a wrapper such as WeightActions, an action names no MCS.
    names_mcs = _bare_mode(model.action_space, layout) and not takes_table(model)
    if trained_on and trained_on.n_mcs != layout.n_mcs and names_mcs:
        raise ValueError(
            f"{name} was trained with {trained_on.n_mcs} MCSs, and this env's MCS table has {layout.n_mcs}: set mcs as "
            f"it was in training. {_AS_IT_IS}"
        )
    return _Model(model, training, env, name)


class _Model:
    def __init__(self, model: Any, training: Training, env: Any, name: str) -> None:
        self._model, self._name, self._env = model, name, env
        self._simulation = simulation_of(env)
        self._normalizer = training.normalizer if training.normalizer and training.normalizer.norm_obs else None
        self._is_wrapped = bool(acting_wrappers(env))
        seen_layout = getattr(training.observation_space, "layout", self._simulation.layout)
        self._saw_altered = _is_altered(training.last_observation, seen_layout)
        self.note = _missing_wrappers(training.wrappers, env, name)
        self._own_actions = self._actions_to_convert(getattr(env, "single_action_space", env.action_space))
        self._takes_masks = "action_masks" in inspect.signature(model.predict).parameters
        if self._takes_masks and not (isinstance(env, gym.Env) and env.has_wrapper_attr("action_masks")):
            raise ValueError(
                f"{name} was trained with action masks, and this env has none: pass it in the same ActionMasker. "
                f"{_AS_IT_IS}"
            )

    def _actions_to_convert(self, space: spaces.Space) -> Actions | None:
        """The model's action format, if it is our other one."""
        ours, layout = self._model.action_space, self._simulation.layout
        if ours == space or _differ_only_by_clipping(ours, space):
            return None
        mode = _bare_mode(ours, layout)
        if mode is None or space != getattr(base_of(self._env), "single_action_space", base_of(self._env).action_space):
            raise ValueError(
                f"{self._name} was trained on the actions {_brief(ours)}, and this env takes {_brief(space)}: make the "
                "env with the keywords and the action wrappers that it was trained with"
            )
        return Actions(layout, mode)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        masks = {"action_masks": self._env.get_wrapper_attr("action_masks")()} if self._takes_masks else {}
        seen = self._as_seen(observation)
        with told_of(self._model, self._simulation):
            action, state = self._model.predict(
                seen, state=state, episode_start=episode_start, deterministic=deterministic, **masks
            )
        if self._own_actions is not None:
            entries = self._own_actions.checked(action, action.shape[:-1])
            action = self._simulation.actions.from_box(entries).reshape(action.shape)
        return action, state

    def _as_seen(self, observation: Any) -> Any:
        if self._normalizer is not None:
            return observation if self._is_normalised(observation) else self._normalizer.normalize_obs(observation)
        if self._saw_altered and not _is_altered(observation, self._simulation.layout):
            raise ValueError(
                f"{self._name} was trained on normalised or otherwise altered observations, and this env gives plain "
                "ones. In Python, load it with env=VecNormalize.load(...) and pass the model to evaluate, or pass an "
                f"env with the observation wrappers that it was trained with. {_AS_IT_IS}"
            )
        return observation

    def _is_normalised(self, observation: Any) -> bool:
        """Whether one of the user's wrappers has applied the statistics already."""
        if not (self._is_wrapped and self._normalizer and isinstance(observation, np.ndarray)):
            return False
        plain = self._simulation.observe()[0]
        if plain.shape != observation.shape:
            return False
        return np.allclose(observation, np.asarray(self._normalizer.normalize_obs(plain)), atol=1e-4)


def _is_altered(observations: Any, layout: Layout) -> bool:
    """Whether these are flat observations that no env of ours gives. In ours, the largest weight is exactly 1 or 0."""
    if not isinstance(observations, np.ndarray) or observations.shape[-1:] != (layout.size,):
        return False
    blocks = layout.split(observations.reshape(-1, layout.size))
    return bool((blocks.variance <= 0).all() and (blocks.weight == 0).all()) or not (
        np.isin(blocks.weight.max(axis=1), (0, 1)).all() and (blocks.variance >= 0).all()
    )


def _missing_wrappers(trained_with: tuple[type, ...], env: Any, name: str) -> str:
    """Refuse to leave out a wrapper that changes observations or actions. Returns a note about any others."""
    present = {type(one).__name__ for one in acting_wrappers(env)}
    missing = [one for one in trained_with if one.__name__ not in present and not issubclass(one, _HARMLESS)]
    if needed := [one.__name__ for one in missing if issubclass(one, gym.ObservationWrapper | gym.ActionWrapper)]:
        raise ValueError(
            f"{name} was trained under {', '.join(needed)}, and this env has no such wrapper: pass the wrapped env to "
            f"evaluate. {_AS_IT_IS}"
        )
    return f"Trained under {', '.join(one.__name__ for one in missing)}, and scored without." if missing else ""


def _bare_mode(space: spaces.Space, layout: Layout) -> str | None:
    return next((mode for mode in ("box", "multidiscrete") if Actions(layout, mode).space() == space), None)


def _differ_only_by_clipping(ours: spaces.Space, theirs: spaces.Space) -> bool:
    if not (isinstance(ours, spaces.Box) and isinstance(theirs, spaces.Box) and ours.shape == theirs.shape):
        return False
    return not (ours.is_bounded() and theirs.is_bounded())


def _shapes(space: spaces.Space) -> Any:
    return {key: _shapes(part) for key, part in space.items()} if isinstance(space, spaces.Dict) else space.shape


def _brief(space: spaces.Space) -> str:
    if isinstance(space, spaces.MultiDiscrete):
        return (
            f"MultiDiscrete of {space.nvec.size} entries, with {sorted(set(space.nvec.flat.copy().tolist()))} choices"
        )
    return str(space)
