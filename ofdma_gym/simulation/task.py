"""The base class of tasks: what carries over from one slot to the next, and how earnings become a reward."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from ofdma_gym.allocation import Allocation, unpack
from ofdma_gym.kernels.model import Model
from ofdma_gym.kernels.slots import per_subchannel
from ofdma_gym.simulation.observations import Axes

if TYPE_CHECKING:
    from ofdma_gym.radio.estimators import Estimator
    from ofdma_gym.radio.fading import Fading
    from ofdma_gym.simulation.batch import Played, Simulation
    from ofdma_gym.simulation.settings import Settings


class Outcome(NamedTuple):
    """What one slot's actions brought about, in each of B environments with N subchannels and K users.

    Attributes:
        parts: (B, N, 2, 4) the allocations, packed. `allocation` gives them by name.
        expected: (B, K) each user's expected utility, summed over subchannels.
        paid: (B, K) the same in the environment's reward mode.
        decoded: (B, N, 2) whether each part's codeword arrived, if the task `sees_decoding`.
    """

    parts: np.ndarray
    expected: np.ndarray
    paid: np.ndarray
    decoded: np.ndarray | None

    @property
    def allocation(self) -> Allocation:
        """The allocations, with fields of shape (B, N, 2)."""
        return unpack(self.parts)


class Task:
    """A task runs B episodes in step. Subclass it, and pass `task="module:Class"` to `gymnasium.make`.

    Override `Keywords`, `fields`, `reset`, `settle` and `state`. As it stands, this is the paper's problem: every slot
    has the same budget, and nothing carries over.

    Attributes:
        keywords: the task's own keywords, as an instance of `Keywords`.
        settings: the keywords that all tasks share.
        n_envs, n_subchannels, n_users: B, N and K.
        power: one slot's budget.
        available: (B,) the power that the next action spends, or the most that it can if the task `chooses_spending`.
        slots_left: in the episode, if the task `is_sequential`.
        generators: a random stream for each environment, which only this task draws from.
    """

    @dataclass(frozen=True)
    class Keywords:
        """A dataclass of the task's own keywords, each with a default. Check them in `__post_init__`."""

    is_sequential: ClassVar[bool] = False  # it ends after `horizon` slots, and its state begins with `time_left`
    sees_decoding: ClassVar[bool] = False  # `Outcome.decoded` is filled in, whatever the reward mode
    chooses_spending: ClassVar[bool] = False  # an action has a last entry, for how much of `available` it spends
    changes_beliefs: ClassVar[bool] = False  # what the agent believes of the channel depends on its actions
    hides_channel: ClassVar[bool] = False  # it is scored under a belief that the agent must not learn of
    presets: ClassVar[Mapping[str, dict[str, Any]]] = {}  # a built-in task's IDs, each with its keywords

    # What the seed decided for this episode besides the channels, such as arrivals. A bound may read it, so `reset`
    # replaces it and nothing writes into it.
    script: Any = None
    # (B, K) each user's part of the last expected reward, if a unit of utility is worth more for some than for others.
    reward_by_user: np.ndarray | None = None

    def __init__(self, settings: "Settings", n_subchannels: int, n_users: int, power: float) -> None:
        self.settings, self.keywords = settings, settings.task_keywords
        self.n_subchannels, self.n_users, self.power = n_subchannels, n_users, power

    def fields(self) -> dict[str, Axes]:
        """The name and the axes of each array in `state`. An axis is "subchannels", "users" or a length."""
        return {}

    def reset(self) -> None:
        """Set the state for the first slot."""

    def settle(self, outcome: Outcome) -> tuple[np.ndarray, np.ndarray]:
        """Move the state on by a slot. Returns two rewards of shape (B,): the expected one, and the one paid."""
        expected = per_subchannel(outcome.expected, self.n_subchannels)
        if outcome.paid is outcome.expected:
            return expected, expected.copy()
        return expected, per_subchannel(outcome.paid, self.n_subchannels)

    def state(self) -> dict[str, np.ndarray]:
        """What the agent observes: an array for each of `fields`, with the envs first and entries from −10 to 10."""
        return {}

    def gauges(self, index: int) -> dict[str, float]:
        """Fractions from 0 to 1 that the frame of one environment shows, by their labels."""
        return {}

    @cached_property
    def generators(self) -> list[np.random.Generator]:
        return [np.random.default_rng(seed) for seed in self._seeds]

    # The rest is internal to the distribution.

    def begin(self, seeds: Sequence[Sequence[int]]) -> None:
        """Start an episode in each environment."""
        self._seeds, self.n_envs = seeds, len(seeds)
        vars(self).pop("generators", None)  # they are made on first use, since most tasks draw nothing
        self.available = np.full(self.n_envs, self.power)
        self.slots_left = self.settings.horizon
        self.reset()

    @classmethod
    def simulation_class(cls) -> "type[Simulation] | None":
        """A simulation to use in place of the single cell's."""
        return None

    def check(self, prior: Model) -> None:
        """Refuse an MCS table or a utility that the task cannot use."""

    def make_estimator(self, fading: "Fading") -> "Estimator | None":
        """An estimator to use in place of the one that the keywords describe."""
        return None

    def scored_under(self, belief: Model) -> Model:
        """The belief under which this slot's utility is expected, given the one that the agent observes."""
        return belief

    def available_in(self, state: Mapping[str, np.ndarray], n_observations: int) -> np.ndarray:
        """What `available` was when this state was observed."""
        return np.full(n_observations, self.power)

    def traces(self) -> list[dict[str, Any]]:
        """What was read from each measured file that the task plays."""
        return []

    def extra_info(self) -> "dict[str, Callable[[Played], np.ndarray]]":
        """More entries that the keyword `info` can ask for. Each gives (B, ...) for the slot that was just played."""
        return {}

    def heard_info(self) -> dict[str, np.ndarray]:
        """What those entries may say while the simulation is blinded. Any other is then 0."""
        return {}

    def early_info(self) -> tuple[str, ...]:
        """Those entries that tell of the channel sooner than the bound allows for."""
        return ()

    def draw(self, simulation: "Simulation", index: int, width: int) -> np.ndarray | None:
        """Pixels to put under a frame: (a multiple of 16, width, 3) uint8."""
        return None

    def describe(self, simulation: "Simulation", index: int) -> list[str]:
        """Lines of ASCII to put under a text frame."""
        return []
