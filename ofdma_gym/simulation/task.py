"""The base class of tasks: what carries over from one slot to the next, and how earnings become a reward."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ofdma_gym.allocation import Allocation, unpack
from ofdma_gym.kernels.model import Model
from ofdma_gym.kernels.slots import per_subchannel
from ofdma_gym.simulation.csi import CSI
from ofdma_gym.simulation.link import Link
from ofdma_gym.simulation.part import Part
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


class Task(Part):
    """A task runs B episodes in step. Subclass it, and pass `task="module:Class"` to `gymnasium.make`.

    Override `Keywords`, `fields`, `reset`, `settle` and `state`. As it stands, this is the paper's problem: every slot
    has the same budget, and nothing carries over. A task works on every link and under every kind of CSI. Where the
    scheduler hears only acknowledgements, it observes a second copy of the task, which is settled with those alone.

    Attributes:
        keywords: the task's own keywords, as an instance of `Keywords`.
        settings: the keywords that all tasks share.
        n_envs: how many episodes run in step, B.
        n_subchannels: those of all cells, cell by cell, N.
        n_users: those of all cells, cell by cell, K.
        power: one slot's budget.
        available: (B,) the power that the next action spends, or the most that it can if the task `chooses_spending`.
        slots_left: in the episode, if the task `is_sequential`.
        generators: a random stream for each environment, which only this task draws from.
        script: what the seed decided for this episode besides the channels, such as arrivals. A bound may read it, so
            `reset` replaces it and nothing writes into it.
        scoring: a subclass of `ofdma_agents.Scoring`, with the task's bound, baselines and metrics.
    """

    is_sequential: bool = False  # it ends after `horizon` slots, and its state begins with `time_left`
    sees_decoding: ClassVar[bool] = False  # `Outcome.decoded` is filled in, whatever the reward mode
    chooses_spending: ClassVar[bool] = False  # an action has a last entry, for how much of `available` it spends
    scoring: ClassVar[type | None] = None
    script: Any = None

    def __init__(self, settings: Settings, n_subchannels: int, n_users: int, power: float) -> None:
        self.settings, self.keywords = settings, settings.task_keywords
        self.n_subchannels, self.n_users, self.power = n_subchannels, n_users, power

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

    is_built_in: ClassVar[bool] = False  # what it returns goes unchecked
    follows_channel: ClassVar[bool] = True  # whether its state depends on what was delivered
    awaits_acks: ClassVar[bool] = False  # whether it holds its own state and rewards back until outcomes are heard
    # (B, K) each user's part of the last rewards, if a unit of utility is worth more for some than for others.
    reward_by_user: np.ndarray | None = None
    paid_by_user: np.ndarray | None = None
    resent: np.ndarray | None = None  # (B, K) who was last sent bits that had been lost before, if the task resends

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls.is_built_in = cls.__module__.startswith("ofdma_gym.")
        if gone := [name for name in ("make_estimator", "scored_under", "simulation_class") if name in vars(cls)]:
            raise TypeError(f"a task has no {gone[0]}: csi, estimator, link and n_cells choose such things")

    def check(self, prior: Model) -> None:
        """Refuse an MCS table or a utility that the task cannot use."""

    def connect_to(self, link: Link, csi: CSI) -> None:
        """Meet the other two parts, and refuse any that the task cannot use."""
        self.check(link.prior.model)

    def begin(self, seeds: Sequence[Sequence[int]]) -> None:
        """Start an episode in each environment."""
        self._seeds, self.n_envs = seeds, len(seeds)
        vars(self).pop("generators", None)  # they are made on first use, since most tasks draw nothing
        self.available = np.full(self.n_envs, self.power)
        self.slots_left = self.settings.horizon
        self.reset()

    def available_in(self, state: Mapping[str, np.ndarray], n_observations: int) -> np.ndarray:
        """What `available` was when this state was observed."""
        return np.full(n_observations, self.power)
