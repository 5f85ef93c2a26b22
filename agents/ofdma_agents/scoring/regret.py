"""Gymnasium wrappers that put the regret into `info`, for a training loop of your own."""

import copy
import inspect
import warnings
from collections import deque
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

from ofdma_agents.base.envs import wrappers_of
from ofdma_agents.scoring.scores import checked_regrets
from ofdma_agents.solvers.batches import checked_threads
from ofdma_agents.tasks.catalogue import scoring_of
from ofdma_agents.tasks.scoring import Scoring
from ofdma_gym.envs import OFDMAEnv, OFDMAVectorEnv
from ofdma_gym.simulation.loop import Simulation
from ofdma_gym.simulation.played import Streams

_CHECKED_EPISODES = 1000  # the latest, whose mean is held to a bound on the mean


class _Ledger:
    """Adds up the regret of every slot that was played, however many a wrapper plays in one step."""

    _scoring: Scoring | None = None

    def __init__(self, simulation: Simulation, threads: int) -> None:
        self._simulation, self._threads = simulation, checked_threads(threads)
        self._scoring_for(copy.copy(simulation))
        self._seen: set[Streams] = set()
        self._recent: deque[tuple[float, float]] = deque(maxlen=_CHECKED_EPISODES)  # bounds and returns
        self.clear()

    def clear(self) -> None:
        self._history: list[Any] = []
        self._earned = np.zeros(self._simulation.n_envs)

    def _scoring_for(self, moment: Simulation) -> Scoring:
        if self._scoring is None or self._scoring.simulation.settings is not moment.settings:
            scoring = scoring_of(moment, self._threads)
            if not scoring.has_bound:
                raise ValueError("there is no regret to record, since no bound is proven for this task and estimator")
            if early := [name for name in moment.settings.info if name in moment.csi.early_info()]:
                raise ValueError(
                    f"there is no regret to record, since info={early} tells of the channel sooner than the bound "
                    "allows for: leave it out, or set feedback_delay=1"
                )
            self._scoring = scoring
        return self._scoring

    def abandon(self) -> None:
        """Warn of an episode that is left before the step that would have had its regret."""
        n_slots = len(self._history)
        self.clear()
        if n_slots:
            warnings.warn(
                f"an episode was left after {n_slots} slots, so its regret was never given: it is not 0. This task has "
                "a bound only for a whole episode, so put any wrapper that ends episodes inside RecordRegret.",
                stacklevel=3,
            )

    def regret(self, moments: list[Simulation], is_last: bool) -> np.ndarray:
        """`moments` are what `Simulation.recording` gathered."""
        regret = np.zeros(self._simulation.n_envs)
        if self._simulation.is_blinded:  # a regret tells of the channel
            return regret
        for moment in moments:
            scoring, played = self._scoring_for(moment), moment.last_played
            if scoring.bounds_each_slot:
                regret += checked_regrets(scoring.bounds([played.slots], played.script).upper, played.expected)
                continue
            if moment.n_played == 1:
                self.clear()
            if moment.n_played != len(self._history) + 1:
                raise ValueError("the regret needs every slot of the episode, but some were played past RecordRegret")
            self._history.append(played.slots)
            self._earned += played.expected
            if is_last and moment is moments[-1]:
                if scoring.holds_on_mean:
                    regret += self._regret_with_luck(moment)
                else:
                    regret += checked_regrets(scoring.bounds(self._history, played.script).upper, self._earned)
                self.clear()
        return regret

    def _regret_with_luck(self, moment: Simulation) -> np.ndarray:
        """The episodes are replayed for the genie. Their mean is checked together with that of earlier ones."""
        replay = scoring_of(Simulation(moment.world.copied(), moment.n_envs), self._threads)
        lengths = np.full(moment.n_envs, moment.n_played)
        bounds = replay.replayed_bounds(moment.streams, lengths, perfect_csi=False, progress=lambda done: None).upper
        for streams, bound, earned in zip(moment.streams, bounds, self._earned, strict=True):
            if streams not in self._seen:  # a seed that is played again has the same luck
                self._seen.add(streams)
                self._recent.append((bound, earned))
        recent = np.array(self._recent)
        checked_regrets(recent[:, 0], recent[:, 1], on_mean=True)
        return bounds - self._earned


def _time_limits_round(env: gym.Env) -> list[gym.wrappers.TimeLimit]:
    """Those through which `env` is now being called. Gymnasium tells an env nothing of the wrappers outside it."""
    limits, frame = [], inspect.currentframe()
    while frame := frame and frame.f_back:
        caller = frame.f_locals.get("self") if frame.f_code.co_name == "reset" else None
        if isinstance(caller, gym.wrappers.TimeLimit) and env in wrappers_of(caller):
            limits.append(caller)
    return limits


class RecordRegret(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """Adds `info["regret"]` to a single env: the slot's bound less the action's expected utility, per subchannel.

    The budget, fair and traffic tasks have a bound only for a whole episode. There the regret is 0 until the last step,
    which has all of it. Either way, an episode's regrets add up to its bound less its expected return. Where queues
    follow real outcomes the bound is on the mean, so a lucky episode's regret is below 0.

    Both are expectations under the env's belief, in every reward mode. A policy that reads sampled rewards may know
    more than pilots tell, and be paid more than the bound. The feedback task's bound allows for that.
    """

    _owed = 0.0
    _outer_limits: Sequence[gym.wrappers.TimeLimit] = ()

    def __init__(self, env: gym.Env) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        if not isinstance(env.unwrapped, OFDMAEnv):
            raise ValueError(f"RecordRegret needs a single OFDMA-SRA environment, got {env}")
        self._simulation = env.unwrapped.simulation
        self._ledger = _Ledger(self._simulation, threads=1)

    def reset(self, **arguments: Any) -> tuple[Any, dict[str, Any]]:
        self._ledger.abandon()
        self._outer_limits = _time_limits_round(self)
        with self._simulation.recording() as moments:
            result = self.env.reset(**arguments)
        self._owed = self._ledger.regret(moments, is_last=False).item()  # a wrapper may play slots as it resets
        return result

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        with self._simulation.recording() as moments:
            observation, reward, terminated, truncated, info = self.env.step(action)
        if moments:  # an autoreset wrapper's resetting step plays no slot
            is_cut = any((one._elapsed_steps or 0) + 1 == one._max_episode_steps for one in self._outer_limits)
            regret = self._ledger.regret(moments, terminated or truncated or is_cut).item()
            info = info | {"regret": self._owed + regret}
            self._owed = 0.0
        return observation, reward, terminated, truncated, info


class VectorRecordRegret(VectorWrapper):
    """`RecordRegret` for the native vector environment, whose `info["regret"]` is (B,).

    Args:
        env: from `gymnasium.make_vec`.
        threads: how many slots are solved at once. No result depends on it.
    """

    _owed: np.ndarray | float = 0.0

    def __init__(self, env: VectorEnv, threads: int = 1) -> None:
        if not isinstance(env.unwrapped, OFDMAVectorEnv):
            raise ValueError(
                "VectorRecordRegret needs the native vector env: in another, wrap each env in RecordRegret"
            )
        super().__init__(env)
        self._simulation = env.unwrapped.simulation
        self._ledger = _Ledger(self._simulation, threads)

    def reset(self, **arguments: Any) -> tuple[Any, dict[str, Any]]:
        self._ledger.abandon()
        with self._simulation.recording() as moments:
            result = self.env.reset(**arguments)
        self._owed = self._ledger.regret(moments, is_last=False)
        return result

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        with self._simulation.recording() as moments:
            observations, rewards, terminated, truncated, info = self.env.step(actions)
        if moments:
            step_info = info.get("final_info", info)
            step_info["regret"] = self._owed + self._ledger.regret(moments, bool(terminated[0] or truncated[0]))
            step_info["_regret"], self._owed = np.ones(self.num_envs, bool), 0.0
        return observations, rewards, terminated, truncated, info
