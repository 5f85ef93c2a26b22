"""What scoring needs to know of a task."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ofdma_agents.base.agent import Agent, Random, Situation
from ofdma_agents.base.intervals import Interval, estimate
from ofdma_agents.base.tally import Meter, Ratio, SlotMeans, Tally
from ofdma_agents.csi.catalogue import tracking_of
from ofdma_agents.links.catalogue import oracle_of
from ofdma_agents.solvers.batches import in_pieces
from ofdma_agents.tasks.foresight.relaxation import Relaxation
from ofdma_gym.simulation.loop import Simulation
from ofdma_gym.simulation.played import Streams


class Bounds(NamedTuple):
    """For each of B episodes, in units of its return."""

    upper: np.ndarray  # no policy earns more
    plan: np.ndarray | None = None  # a plan that splits slots in time earns this


def replayed_slots(
    batch: Simulation, streams: Sequence[Streams], n_slots: int, perfect_csi: bool, is_informed: bool = False
) -> Iterator[Any]:
    """Each slot of these episodes, under the true channel, the informed belief, or else the one that is scored."""
    batch.start(streams)
    for _ in range(n_slots):
        slots = None if perfect_csi else batch.informed_slots if is_informed else batch.scored_slots
        yield batch.knowing(batch.link.fading.state) if slots is None else slots
        batch.advance()


class Scoring:
    """A task's bound, baselines and metrics. Subclass it, and name the subclass as your `Task`'s `scoring`.

    Override any of `bound`, `agents` and `measure`. They then hold on every link and under every kind of CSI.

    Attributes:
        agents: the task's own, by name, such as subclasses of `Scheduler`. They replace any others of the same name.
        holds_on_mean: set it if the task's state or reward follows real outcomes, so that `bound` limits only the mean
            return. A lucky episode may then pass it, and its `slots` are under a genie's belief, which allows for all
            that outcomes tell of the channel.
        task: the `Task`, for its keywords and sizes.
        oracle: the link's. `oracle.prove(slots, weights).worth` is, for each slot, a proven bound on the sum over users
            of weight × expected utility, summed over subchannels. `weights` are (slots or 1, users), or None for all 1.
    """

    agents: ClassVar[Mapping[str, type[Agent]]] = {}
    holds_on_mean: bool = False
    bounds_each_slot: ClassVar[bool] = False  # whether an episode's bound is the sum of its slots'

    def __init__(self, simulation: Simulation, threads: int = 1) -> None:
        self.simulation, self.task, self.threads = simulation, simulation.task, threads
        self.oracle, self.tracking = oracle_of(simulation.link), tracking_of(simulation)

    def bound(self, slots: Any, n_slots: int, index: int, script: Any) -> float:
        """A return that no policy can pass in one episode. Scoring raises an error if an agent passes it.

        Args:
            slots: all those of the episode, for the oracle.
            n_slots: how many they are. A time limit may make them fewer than the horizon.
            index: the episode's place in `script`.
            script: the task's, for a batch of episodes.
        """
        raise ValueError(f"the task {self.simulation.settings.task} has no bound")

    def measure(self, task: Any) -> Mapping[str, np.ndarray]:
        """Numbers of shape (B,) about a task that has just settled a slot. A score gives the mean of each."""
        return {}

    # The rest is internal to the distribution.

    @property
    def has_bound(self) -> bool:
        is_written = type(self).bound is not Scoring.bound or type(self).bounds is not Scoring.bounds
        return is_written and not (self.oracle.why_no_bound or self.simulation.csi.changes_beliefs)

    @property
    def default_slots(self) -> int:
        return self.oracle.default_slots

    @property
    def longest_episode(self) -> int | None:
        return self.oracle.longest_episode if self.bounds_each_slot else None

    def bounds(self, slots: Sequence[Any], script: Any, progress: Callable[[float], None] | None = None) -> Bounds:
        """For B episodes that consist of these slots, or of one where `bounds_each_slot`. `script` is the task's."""
        upper = self.for_each_episode(slots, lambda i, own: float(self.bound(own, len(slots), i, script)), progress)
        if not np.isfinite(upper).all():
            raise ValueError(f"the bound of {self.simulation.settings.task} must be a finite number, got {upper}")
        return Bounds(upper)

    def replayed_bounds(
        self, streams: Sequence[Streams], lengths: np.ndarray, perfect_csi: bool, progress: Callable[[float], None]
    ) -> Bounds:
        """For the first `lengths` slots of these episodes, given the scored beliefs or else the true channel."""
        upper = np.zeros(len(streams))
        for length in np.unique(lengths):  # only the last episode of a task with no horizon can be shorter
            slots = list(replayed_slots(self.simulation, streams, length, perfect_csi, self.holds_on_mean))
            bounds = self.bounds(slots, self.task.script, progress)
            upper[lengths == length] = bounds.upper[lengths == length]
        return bounds._replace(upper=upper)

    def for_each_episode(
        self, slots: Sequence[Any], work: Callable[[int, Any], Any], progress: Callable[[float], None] | None
    ) -> np.ndarray:
        """`work` on each episode's index and its slots, which are stacked as one batch."""
        count, finished = self.simulation.n_envs, itertools.count(1)

        def work_on(index: int) -> Any:
            result = work(index, self.oracle.stacked(slots, index))
            if progress:
                progress(next(finished) / count)
            return result

        return np.concatenate(in_pieces(lambda piece: list(map(work_on, range(count)[piece])), count, self.threads))

    def all_agents(self) -> dict[str, type[Agent]]:
        """Those that can act in this combination of a link, a kind of CSI and a task."""
        agents: dict[str, Any] = {"random": Random, **self.oracle.agents, **self.tracking.agents}
        agents |= zip(self._on_this_link(self.agents), self.agents.values(), strict=True)
        return {name: agent for name, agent in agents.items() if getattr(agent, "suits", bool)(self.simulation)}

    @property
    def baselines(self) -> list[str]:
        """The causal ones, strongest first."""
        return [name for name in self._on_this_link(self._baselines()) if name in self.all_agents()]

    def _on_this_link(self, names: Iterable[str]) -> list[str]:
        return [self.oracle.names.get(name, name) for name in names]

    def _baselines(self) -> Sequence[str]:
        return list(self.agents) or [*self.tracking.baselines, *self.oracle.baselines]

    def standard_agents(self) -> list[str]:
        """The oracles and baselines that a score table shows unless told otherwise."""
        return list(dict.fromkeys([*self.baselines, *self._on_this_link(self._references()), "random"]))

    def _references(self) -> list[str]:
        return self.oracle.references()

    def new_tally(self, n_episodes: int) -> Tally:
        meters = [*self.meters(n_episodes), *self.tracking.meters(n_episodes), *self.oracle.meters(n_episodes)]
        return Tally(n_episodes, self.task.n_users, meters)

    def meters(self, n_episodes: int) -> list[Meter]:
        return [SlotMeans(n_episodes, self.measure)]

    def against_bound(self, returns: np.ndarray, bounds: np.ndarray) -> dict[str, Ratio]:
        """How an agent's returns are compared with their bounds, besides the regret."""
        return {"fraction_of_bound": Ratio(returns, bounds)}

    def against_mean_bound(self, returns: np.ndarray, bounds: np.ndarray) -> tuple[float | None, Interval | None]:
        """The share of a bound that holds only on the mean, with its interval."""
        return estimate(Ratio(returns, bounds))

    def relaxation(self) -> Relaxation | None:
        """What the causal bound needs of the task, if it can charge for foresight."""
        return None

    def notes(self) -> list[str]:
        """Sentences for the foot of a score table."""
        return [*(self.tracking.notes() if self.has_bound else []), *filter(None, [self.oracle.why_no_bound])]

    def weighted_allocation(self, situation: Situation, weights: np.ndarray, budgets: np.ndarray) -> np.ndarray:
        """The packed allocations that `WeightActions` makes for these (B, users) weights."""
        return self.oracle.allocate(self.oracle.slots_in(situation), weights, budgets)
