"""The native Gymnasium vector environment."""

import numbers
from collections.abc import Sequence
from dataclasses import astuple
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ofdma_gym import checks
from ofdma_gym.allocation import Allocation
from ofdma_gym.assembly.keywords import make_world, read_settings
from ofdma_gym.envs.common import CommonMethods, unstacked
from ofdma_gym.envs.keywords import with_keywords
from ofdma_gym.envs.viewer import RENDER_FPS, RENDER_MODES, Viewer
from ofdma_gym.simulation.loop import Simulation
from ofdma_gym.simulation.settings import is_same_value
from ofdma_gym.slot import Slot


def _keep_freed_memory() -> None:
    """Stop glibc from handing each step's arrays back to the system, and then faulting them in again.

    It keeps free memory up to twice the largest block that was ever freed, if that was under 32 MB. See "dynamic mmap
    threshold" in mallopt(3). This block is never touched, so it costs nothing.
    """
    np.empty(30 * 2**20, np.uint8)


@with_keywords
class OFDMAVectorEnv(CommonMethods, VectorEnv):
    """Many environments, stepped as one array. With seed s, environment i plays what a single one does with s + i.

    All episodes have one length, so they end together, and are reset together.

    Make one with `gymnasium.make_vec`. Actions, observations and rewards are those of `OFDMAEnv`, with a first axis
    for the environments.

    Args:
        num_envs: B, how many there are.
        max_episode_steps: slots before an episode is truncated. None is the ID's own limit, and −1 is no limit.
        autoreset_mode: any of Gymnasium's.
        render_mode: None, "rgb_array", "human" or "ansi".
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": RENDER_FPS, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012
    # These change nothing, so they can be asked of only some of the environments.
    READING_METHODS = ("render", "decode", "encode", "split_observation", "build_observation", "get_wrapper_attr")

    def __init__(
        self,
        num_envs: int = 1,
        *,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        **keywords: Any,
    ) -> None:
        if not isinstance(autoreset_mode, AutoresetMode):
            autoreset_mode = AutoresetMode(
                checks.choice("autoreset_mode", autoreset_mode, (m.value for m in AutoresetMode))
            )
        if max_episode_steps not in (None, -1):
            checks.integer("max_episode_steps", max_episode_steps, 1, 2**63)
        self._viewer = Viewer(render_mode)
        self._simulation = Simulation(make_world(read_settings(keywords)), num_envs)
        _keep_freed_memory()
        self._max_steps = max_episode_steps
        self._generators: list[Any] = [None] * num_envs
        self._steps, self._ended = 0, False
        self.num_envs, self.render_mode = num_envs, render_mode
        self.metadata = {**self.metadata, "autoreset_mode": autoreset_mode}
        self.single_observation_space = self._simulation.world.observation_space()
        self.single_action_space = self._simulation.actions.space()
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start an episode in each. Returns the (B, size) observations, and an empty `info`.

        Args:
            seed: one for the first environment, from which the others count up, or one for each.
            options: keywords to change, as `configure` takes them.
        """
        options = dict(options or {})
        if not np.all(options.pop("reset_mask", True)):
            raise ValueError(
                "these environments reset together: for a partial reset_mask, use vectorization_mode='sync'"
            )
        if seed is None:
            seeds: list[int | None] = [None] * self.num_envs
        elif isinstance(seed, numbers.Integral | int):
            seeds = [int(seed) + i for i in range(self.num_envs)]
        else:
            seeds = [None if one is None else int(one) for one in seed]
        if len(seeds) != self.num_envs:
            raise ValueError(f"a list of seeds needs one for each of {self.num_envs} environments, got {len(seeds)}")
        if options:
            self.configure(**options)
        self._generators = [
            seeding.np_random(one)[0] if one is not None or generator is None else generator
            for one, generator in zip(seeds, self._generators, strict=True)
        ]
        super().reset(seed=seeds[0])
        return self._restart(), {}

    def _restart(self) -> np.ndarray:
        self._simulation.reset(self._generators)
        self._steps, self._ended = 0, False
        return self._observe()

    def _observe(self) -> np.ndarray:
        if self.render_mode == "human":
            self.render()
        return self._simulation.observe()

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        """Play (B, size) actions. Returns observations, (B,) rewards, terminations and truncations, and `info`."""
        simulation, n_envs, mode = self._simulation, self.num_envs, self.metadata["autoreset_mode"]
        if self._ended:
            if mode is AutoresetMode.DISABLED:
                raise ResetNeeded("the episodes have ended, and autoreset is disabled: call reset()")
            return self._restart(), np.zeros(n_envs), np.zeros(n_envs, bool), np.zeros(n_envs, bool), {}
        rewards, expected = simulation.step(simulation.actions.checked(actions, (n_envs,)))
        self._steps += 1
        terminated, truncated = simulation.is_over, self._steps == self._time_limit()
        self._ended = terminated or truncated
        observations = self._observe()
        info = self._masked(expected_utility=expected.copy(), **simulation.info())
        if self._ended and mode is AutoresetMode.SAME_STEP:
            info = self._masked(final_obs=np.fromiter(observations, object, n_envs), final_info=info)
            observations = self._restart()
        return observations, rewards, np.full(n_envs, terminated), np.full(n_envs, truncated), info

    def _time_limit(self) -> int | None:
        """As in `gymnasium.make`, None stands for the ID's own limit, and −1 for no limit."""
        return self.spec.max_episode_steps if self._max_steps is None and self.spec else self._max_steps

    @property
    def autoreset_mode(self) -> AutoresetMode:
        """When an episode that has ended is reset."""
        return self.metadata["autoreset_mode"]

    @property
    def slots(self) -> tuple[Slot, ...]:
        """For each environment, the slot that the next action is for."""
        return tuple(map(self._simulation.slot, range(self.num_envs)))

    @property
    def np_random(self) -> np.random.Generator:
        """Set it to a generator that all the environments draw their episodes from, or to one for each."""
        return super().np_random

    @np_random.setter
    def np_random(self, value: Any) -> None:
        generators = list(value) if isinstance(value, list | tuple) else [value] * self.num_envs
        if len(generators) != self.num_envs or not all(isinstance(one, np.random.Generator) for one in generators):
            raise ValueError(f"np_random takes a NumPy Generator, or one for each of {self.num_envs} environments")
        self._generators, self._np_random, self._np_random_seed = generators, generators[0], -1

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """What each environment's attribute would be in Gymnasium's `SyncVectorEnv`."""
        if name == "np_random":
            self._generators = [one or seeding.np_random()[0] for one in self._generators]
            return tuple(self._generators)
        if name == "slot":
            return self.slots
        return (getattr(self, f"single_{name}" if name.endswith("_space") else name),) * self.num_envs

    def call(self, name: str, *arguments: Any, **options: Any) -> tuple[Any, ...]:
        """What each environment's method would return in `SyncVectorEnv`, or else its attribute."""
        if name == "render":
            return self.render() or (None,) * self.num_envs
        if name == "reset":
            seed = options.pop("seed", None)
            observations, _ = self.reset(*arguments, seed=[seed] * self.num_envs, **options)
            return tuple((observation, {}) for observation in observations)
        if name == "step":
            (action,) = *arguments, *options.values()
            *results, info = self.step([action] * self.num_envs)
            infos = [
                {key: info[key][i] for key in info if f"_{key}" in info and key != "final_info"}
                for i in range(self.num_envs)
            ]
            return tuple(zip(*results, infos, strict=True))
        if name == "decode":
            (action,) = *arguments, *options.values()
            return tuple(unstacked(self.decode([action] * self.num_envs)))
        if name == "encode":
            (allocation,) = *arguments, *options.values()
            return tuple(self.encode(Allocation(*(np.array([field] * self.num_envs) for field in astuple(allocation)))))
        if name in ("get_wrapper_attr", "set_wrapper_attr"):
            attribute, *value = arguments
            if value:
                self.set_attr(attribute, value * self.num_envs)
            return (True,) * self.num_envs if value else self.get_attr(attribute)
        values = self.get_attr(name)
        return (values[0](*arguments, **options),) * self.num_envs if callable(values[0]) else values

    def set_attr(self, name: str, values: Any) -> None:
        """As in `SyncVectorEnv`, a list or a tuple holds a value for each environment. Here they must be equal."""
        if name != "np_random" and isinstance(values, list | tuple):
            if len(values) != self.num_envs or not all(is_same_value(one, values[0]) for one in values):
                raise ValueError(
                    f"these {self.num_envs} environments share one {name}: give it once for each, or call configure. "
                    "For different values, use vectorization_mode='sync'."
                )
            values = values[0]
        if not (hasattr(self, name) or self._is_keyword(name)):
            self.configure(**{name: values})  # it warns that this is no keyword
        setattr(self, name, values)

    def _masked(self, **entries: Any) -> dict[str, Any]:
        return entries | {f"_{key}": np.ones(self.num_envs, bool) for key in entries}

    def render(self) -> tuple[Any, ...] | None:
        """A frame for each environment. The human mode shows the first."""
        if self.render_mode in (None, "human"):
            return self._viewer.render(self._simulation, 0)
        return tuple(self._viewer.render(self._simulation, i) for i in range(self.num_envs))

    def close_extras(self, **kwargs: Any) -> None:
        if hasattr(self, "_viewer"):  # Gymnasium also closes an environment whose keywords were refused
            self._viewer.close()
