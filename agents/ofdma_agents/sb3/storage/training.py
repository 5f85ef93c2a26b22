"""The one rule for a Stable-Baselines3 model: it gets the observations that it was trained on, or it is refused.

A model that still has its env shows how it was trained. That env's wrappers and those of the env to be scored are both
played over the same slots, and must make the same of them. Its VecEnv wrappers come along, as `steps`. Any other model
shows only its spaces and its last observation. These must not contradict the env, and its score says what was assumed.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from stable_baselines3.common import vec_env

from ofdma_agents.base.envs import acting_wrappers, lacks_statistics, simulation_of
from ofdma_agents.base.probes import Probe, are_same, probe
from ofdma_agents.sb3.envs.batched import BatchedVecEnv
from ofdma_agents.sb3.envs.weights import VecWeightActions
from ofdma_agents.views.subchannels.formats import SubchannelBox

AS_IT_IS = "To score it as it is, pass lambda observation: model.predict(observation, deterministic=True)[0]."
_WITH_ITS_ENV = (
    "load it with env= the VecEnv that it was trained in, such as VecNormalize.load(...), and pass the model"
)
_ASSUMED = "It cannot show how it was trained: assumed to be under {}."
_REHOUSED = "It cannot show how it was trained: assumed to be in the env that it was loaded with."
_PASSIVE = ("VecMonitor", "VecCheckNan", "VecVideoRecorder", "SB3VecEnvWrapper", "VecCommonRandomNumbers")
_REPEATABLE = (vec_env.VecNormalize, vec_env.VecFrameStack, vec_env.VecExtractDictObs)


class Training(NamedTuple):
    """What a model shows of how it was trained."""

    space: spaces.Space  # of the observations under its VecEnv wrappers
    steps: tuple[Any, ...] = ()  # the VecEnv wrappers that change observations, innermost first
    env: Any = None  # a single or parallel env with the wrappers under those, if it can be reached
    is_shown: bool = False  # whether all that lay between the model and the bare env is known
    needs_weights: bool = False
    is_rehoused: bool = False  # it was given this env after it had learned
    last: Any = None  # the last batch of observations that it saw
    original: Any = None  # an earlier one, as it was before any VecNormalize
    had_normalizer: bool = False

    @classmethod
    def of_stored(cls, data: Mapping[str, Any], normalizer: vec_env.VecNormalize | None = None) -> "Training":
        """From a model's attributes. An off-policy one keeps an original observation even with no VecNormalize."""
        original, steps = data.get("_last_original_obs"), (normalizer,) if normalizer else ()
        had_normalizer = original is not None and "buffer_size" not in data
        space, last = data["observation_space"], data.get("_last_obs")
        return cls(space, steps, last=last, original=original, had_normalizer=had_normalizer)

    @classmethod
    def of_live(cls, model: Any) -> "Training":
        stored, inner = cls.of_stored(vars(model)), getattr(model, "env", None)
        if inner is None:
            return stored
        steps, needs_weights = list[Any](), False
        while isinstance(inner, vec_env.VecEnvWrapper):
            if type(inner) is VecWeightActions:
                needs_weights = True
            elif type(inner) in _REPEATABLE:
                steps.insert(0, inner)
            elif type(inner).__name__ not in _PASSIVE:
                raise ValueError(
                    f"the model was trained under {type(inner).__name__}, which scoring cannot repeat: do the same in "
                    f"a function of the observation, and pass that. {AS_IT_IS}"
                )
            inner = inner.venv
        env = inner.envs[0] if isinstance(inner, vec_env.DummyVecEnv) else None
        if hasattr(inner, "vec_envs"):  # SuperSuit's
            env = getattr(inner.vec_envs[0], "par_env", None)
        is_shown = env is not None or isinstance(inner, BatchedVecEnv)
        stored = stored._replace(is_rehoused=stored.last is None and model.num_timesteps > 0)
        return stored._replace(
            space=inner.observation_space, steps=tuple(steps), env=env, is_shown=is_shown, needs_weights=needs_weights
        )


def through(steps: tuple[Any, ...], batch: Any, stacks: dict[int, Any], starts: np.ndarray) -> Any:
    """A batch of observations as these VecEnv wrappers would pass it on. It updates their frames in `stacks`."""
    for index, step in enumerate(steps):
        if isinstance(step, vec_env.VecNormalize):
            batch = step.normalize_obs(batch)
        elif isinstance(step, vec_env.VecExtractDictObs):
            batch = batch[step.key]
        else:
            batch = stacks[index] = _stacked(step.stacked_obs, batch, stacks.get(index), starts)
    return batch


def _stacked(stacker: Any, batch: Any, before: Any, starts: np.ndarray) -> Any:
    if isinstance(batch, Mapping):
        parts = stacker.sub_stacked_observations
        return {key: _stacked(parts[key], batch[key], before and before[key], starts) for key in batch}
    frames = np.zeros((len(batch), *stacker.stacked_shape), batch.dtype) if before is None else before.copy()
    frames[starts] = 0
    axis = stacker.stack_dimension
    return np.concatenate([np.split(frames, [batch.shape[axis]], axis)[1], batch], axis)


def steps_left(
    training: Training, env: Any, space: spaces.Space, shown: Callable[[Any], Probe | None], name: str
) -> tuple[tuple[Any, ...], str]:
    """The VecEnv wrappers that the model still needs after those of `env`, and a note of what was assumed.

    Args:
        training: the model's.
        env: where it is to be scored, in which it would see observations from `space`.
        shown: what a model of its kind sees of `env`, under the wrappers of any env or of None.
        name: the model's, for messages.
    """
    given, wrappers = shown(env), _names(env)
    if training.needs_weights and "WeightActions" not in wrappers:
        raise ValueError(f"{name} was trained under WeightActions: pass WeightActions(env) to evaluate")
    if training.is_rehoused and training.had_normalizer and not any(map(_has_statistics, training.steps)):
        raise ValueError(f"{name} was trained under a VecNormalize that its env lacks: {_WITH_ITS_ENV}. {AS_IT_IS}")
    trained = shown(training.env) if training.is_shown else None
    if trained and given and trained.is_repeatable:
        steps, notes = _matched(training, trained, given, env, space, name), [_REHOUSED] * training.is_rehoused
        if not (training.needs_weights or are_same(trained.actions, given.actions)) and _changes_actions(
            env, given, env
        ):
            notes.append("The env's wrappers change its actions, as none did when it was trained.")
        return steps, " ".join(notes)
    if missing := [one for one in _names(training.env) if one not in wrappers]:
        raise _mismatch(name, missing, wrappers)
    steps = _uncontradicted(training, given, env, space, name)
    assumed = [*wrappers, *(type(step).__name__ for step in steps)]
    return steps, _ASSUMED.format(
        f"{', '.join(assumed)}, set as here, and no other wrapper" if assumed else "no wrapper"
    )


def _matched(
    training: Training, trained: Probe, given: Probe, env: Any, space: spaces.Space, name: str
) -> tuple[Any, ...]:
    """The env's wrappers may already do what the first few steps did."""
    own, steps = _names(training.env), training.steps
    if own and simulation_of(training.env).csi.outcome_delay:
        plays = probe(training.env, blinded=False), probe(training.env)
        if plays[0] and plays[1] and not are_same(plays[0].observations, plays[1].observations):
            raise ValueError(
                f"{name} was trained under {', '.join(own)}, which showed it more of the channel than the outcomes "
                "tell, and it is scored without that. Train it with reward='ack', and with nothing from info or frames."
            )
    if not _changes_actions(training.env, trained, env) or are_same(trained.actions, given.actions):
        for done in range(len(steps) + 1):
            fits = shapes(steps[done - 1].observation_space if done else training.space) == shapes(space)
            if fits and are_same(_replayed(steps[:done], trained), given.observations):
                return steps[done:]
    raise _mismatch(name, own, _names(env))


def _changes_actions(wrapped: Any, played: Probe, env: Any) -> bool:
    bare = probe(wrapped.unwrapped, env) if acting_wrappers(wrapped) else None
    return bare is not None and not are_same(played.actions, bare.actions)


def _uncontradicted(
    training: Training, given: Probe | None, env: Any, space: spaces.Space, name: str
) -> tuple[Any, ...]:
    steps, advice = training.steps, f"Pass an env with the wrappers that it was trained under, or {_WITH_ITS_ENV}."
    if steps and isinstance(steps[0], vec_env.VecNormalize) and shapes(steps[0].observation_space) != shapes(space):
        raise ValueError(f"the statistics of {name} are for observations of another shape. {advice}")
    if not is_alike(training.space, space):
        raise ValueError(f"{name} was trained on observations in {training.space}, not in {space}. {advice}")
    if lacks_statistics(env):
        raise ValueError(f"this NormalizeObservation has no statistics: give it the obs_rms that {name} trained with")
    if given is None or training.last is None:
        return steps
    is_plain = _is_plain(given.observations[-1], None, space)
    was_plain_at_first = training.original is not None and _is_plain(training.original, None, space)
    if was_plain_at_first and not is_plain and len(steps) == 1 and isinstance(steps[0], vec_env.VecNormalize):
        steps = ()  # the env's wrappers apply the statistics
    sees_plain = _is_plain(_replayed(steps, given)[-1], None, space)
    saw_plain = _is_plain(training.last, training.original, space)
    is_unmatched = training.had_normalizer and not (training.steps or saw_plain or was_plain_at_first)
    if saw_plain != sees_plain or is_unmatched:
        kinds = "normalised or otherwise altered", "plain"
        raise ValueError(
            f"{name} was trained on {kinds[saw_plain]} observations, and this env's wrappers do not give the same. "
            f"{advice} {AS_IT_IS}"
        )
    return steps


def _is_plain(batch: Any, original: Any, space: spaces.Space) -> bool:
    """Whether these observations have a mark that all of ours do, and that any scaling rubs out.

    The largest weight is exactly 1. For a subchannel, whose weights are logarithms, the lead over the slot's other
    subchannels rises by 2 with its strength.
    """
    rows = _rows(batch)
    if isinstance(space, SubchannelBox):
        return bool(np.ptp(rows[:2, 3 * space.format.candidates] - 2 * rows[:2, 0]) < 1e-4)
    is_one = rows == 1
    if original is not None and _rows(original).shape == rows.shape:
        is_one &= _rows(original) == 1
    return bool(is_one.any(axis=1).all())


def _rows(batch: Any) -> np.ndarray:
    parts = [batch[key] for key in sorted(batch)] if isinstance(batch, Mapping) else [batch]
    return np.concatenate([np.reshape(part, (len(part), -1)) for part in parts], axis=1)


def _has_statistics(step: Any) -> bool:
    if not isinstance(step, vec_env.VecNormalize) or not step.norm_obs:
        return isinstance(step, vec_env.VecNormalize)
    return all(one.count >= 1 for one in (step.obs_rms.values() if isinstance(step.obs_rms, dict) else [step.obs_rms]))


def _replayed(steps: tuple[Any, ...], played: Probe) -> list[Any]:
    stacks, starts = dict[int, Any](), np.zeros(len(_rows(played.observations[0])), bool)
    return [through(steps, batch, stacks, starts) for batch in played.observations]


def _names(env: Any) -> list[str]:
    return [type(one).__name__ for one in acting_wrappers(env)]


def _mismatch(name: str, trained: list[str], given: list[str]) -> ValueError:
    return ValueError(
        f"{name} was trained under {', '.join(trained) or 'no wrapper of the env'}, and this env, with "
        f"{', '.join(given) or 'none'}, gives it other observations or takes its actions otherwise. Pass an env "
        "with the keywords and the wrappers that it was trained with, and their settings and statistics. It brings its "
        f"own VecNormalize and VecFrameStack. {AS_IT_IS}"
    )


def shapes(space: spaces.Space) -> Any:
    return {key: shapes(part) for key, part in space.items()} if isinstance(space, spaces.Dict) else space.shape


def is_alike(ours: spaces.Space, theirs: spaces.Space) -> bool:
    """Whether they are equal, but that one Box may leave its bounds open."""
    if isinstance(ours, spaces.Box) and isinstance(theirs, spaces.Box) and ours.shape == theirs.shape:
        return ours == theirs or not (ours.is_bounded() and theirs.is_bounded())
    return ours == theirs
