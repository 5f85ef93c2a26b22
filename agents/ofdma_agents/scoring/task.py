"""What scoring needs to know of a task."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ofdma_agents.agent import Agent, Situation
from ofdma_agents.batches import in_pieces, one_slot, solve
from ofdma_agents.scoring.tally import Ratio, Tally
from ofdma_agents.solvers._hindsight import stack
from ofdma_agents.solvers.kernels.entry import DISCRETE
from ofdma_gym.kernels.model import Model
from ofdma_gym.simulation.batch import Played, Simulation, Streams


class Bounds(NamedTuple):
    """For each of B episodes, in units of its return."""

    upper: np.ndarray  # no policy earns more
    plan: np.ndarray | None = None  # a plan that splits slots in time earns this


def replayed_slots(batch: Simulation, streams: Sequence[Streams], n_slots: int, perfect_csi: bool) -> Iterator[Model]:
    """Each slot of these episodes, under the belief that is scored or else under the true channel."""
    batch.start(streams)
    for _ in range(n_slots):
        yield batch.knowing(batch.fading.state) if perfect_csi else batch.scored_model
        batch.advance()


class Scoring:
    """A task's bound, baselines and figures. As it stands, this is for a task that has no bound."""

    agents: ClassVar[Mapping[str, type[Agent]]] = {}  # its own. They replace common ones of the same name.
    suits_common_agents: ClassVar[bool] = True  # whether `dsra`, `equal-power` and the like can act in it
    takes_weights: ClassVar[bool] = True  # whether `weighted_allocation` suits it
    baselines: ClassVar[tuple[str, ...]] = ()  # its causal baselines, strongest first
    policies: ClassVar[Mapping[str, str]] = {}  # its own Stable-Baselines3 policies, each as "module:Class"
    bounds_each_slot: ClassVar[bool] = False  # whether an episode's bound is the sum of its slots'

    def __init__(self, simulation: Simulation, threads: int = 1) -> None:
        self.simulation, self.threads = simulation, threads

    @property
    def has_bound(self) -> bool:
        return False

    @property
    def default_slots(self) -> int:
        """That `evaluate` scores."""
        return 2000

    @property
    def longest_episode(self) -> int | None:
        """How many slots of each episode are scored, where that is fewer than it has."""
        return None

    def bounds(self, slots: Sequence[Model], script: Any) -> Bounds:
        """For B episodes that consist of these slots, or of one where `bounds_each_slot`. `script` is the task's."""
        raise ValueError(f"the task {self.simulation.settings.task} has no bound")

    def replayed_bounds(
        self,
        batch: Simulation,
        streams: Sequence[Streams],
        lengths: np.ndarray,
        perfect_csi: bool,
        progress: Callable[[float], None],
    ) -> Bounds:
        """For the first `lengths` slots of these episodes, given the scored beliefs or else the true channel."""
        slots = replayed_slots(batch, streams, lengths.max(), perfect_csi)
        if not self.bounds_each_slot:
            return self.bounds(list(slots), batch.task.script)
        upper = np.zeros(len(streams))
        for slot, model in enumerate(slots):
            upper += self.bounds([model], batch.task.script).upper * (slot < lengths)
            progress(slot / lengths.max())
        return Bounds(upper)

    def for_each_episode(self, slots: Sequence[Model], work: Callable[[int, Model], Any]) -> np.ndarray:
        """`work` on each episode's index and its slots, which are stacked as one batch."""

        def work_on(piece: slice) -> list[Any]:
            return [work(i, stack([one_slot(model, i) for model in slots])) for i in range(piece.start, piece.stop)]

        return np.concatenate(in_pieces(work_on, len(slots[0].mean), self.threads))

    def fingerprint(self, played: Played) -> np.ndarray:
        """(B,) numbers that show whether two plays met the slot that the bound was computed for."""
        return played.model.mean.reshape(len(played.expected), -1).sum(axis=1)

    def standard_agents(self) -> list[str]:
        """The oracles and baselines that a score table shows unless told otherwise."""
        return [*self.baselines, *self.oracles(), "equal-power", "estimate-as-truth", "fp-rus", "random"]

    def oracles(self) -> list[str]:
        return ["csra", "dsra"] if self.simulation.layout.sharing else ["dsra"]

    def new_tally(self, n_episodes: int) -> Tally:
        """A subclass of `Tally` can add figures."""
        return Tally(n_episodes, self.simulation.layout.n_users)

    def against_bound(self, returns: np.ndarray, bounds: np.ndarray) -> dict[str, Ratio]:
        """How an agent's returns are compared with their bounds, besides the regret."""
        return {"fraction_of_bound": Ratio(returns, bounds)}

    def notes(self) -> list[str]:
        """Sentences for the foot of a score table."""
        return []

    def weighted_allocation(self, situation: Situation, weights: np.ndarray, budgets: np.ndarray) -> np.ndarray:
        """The packed allocations that `WeightActions` makes for these (B, K) weights."""
        model = situation.model
        weighted = model._replace(weights=np.ascontiguousarray(model.weights * weights[:, None, :, None]))
        return solve(weighted, budgets, DISCRETE, self.threads).parts
