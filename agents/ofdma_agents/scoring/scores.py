"""An agent's metrics, and the report that holds several agents'."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from ofdma_agents.base.intervals import Interval, estimate
from ofdma_agents.base.tally import Ratio, Tally
from ofdma_agents.scoring.table import printable, table_of, with_interval
from ofdma_agents.tasks.scoring import Scoring
from ofdma_gym import checks

__all__ = ["Interval", "Report", "Score", "checked_regrets", "printable", "score", "with_interval"]

_SMALLEST_GAP = 1e-7  # of the bound. Under it, the gap from equal power is the solvers' own rounding.
_SUSPECT = 1.25  # times the bound with perfect CSI
_ROUNDING = 1e-7  # of the bound: the most by which a return may pass it, a little over the quadrature's error
_BY_CHANCE = 1e-6  # how seldom a mean return may be found to pass a true bound on it
_UNSEEN_LOSSES = 7  # a sample lacks a kind of episode that it should hold this often less than once in a thousand


@dataclass(frozen=True)
class Score:
    """One agent's means, per subchannel and slot. A metric that has no meaning here is None.

    Attributes:
        utility: the expected utility, whatever the env's reward mode.
        fraction_of_bound: `utility` ÷ the bound.
        regret: the bound − `utility`.
        gap_closed: 0 at equal power, and 1 at the bound.
        geometric_mean_ratio: in the fair task, the geometric mean of ε + each user's goodput ÷ that of the best plan.
        expected_goodput: under the belief, in bits a channel use.
        realized_goodput: the same on the true channel.
        jain_index: of the users' expected goodputs over an episode. 1 is even.
        seconds_per_decision: the time in `predict`.
        intervals: for each metric, a 95% interval over episodes.
        figures: the metrics that only this task has.
        notes: what a reader must know of how the agent played.
        returns: each episode's sum of expected rewards.
        fraction_of_causal_bound: its share of `causal_bound`. In the fair task, that is a ratio of geometric means.
    """

    utility: float
    fraction_of_bound: float | None
    regret: float | None
    gap_closed: float | None
    geometric_mean_ratio: float | None
    expected_goodput: float
    realized_goodput: float
    jain_index: float | None
    seconds_per_decision: float
    intervals: dict[str, Interval | None]
    figures: dict[str, float | None] = dataclasses.field(default_factory=dict)
    notes: tuple[str, ...] = ()
    returns: tuple[float, ...] = dataclasses.field(default=(), repr=False)
    fraction_of_causal_bound: float | None = None


@dataclass(frozen=True)
class Report:
    """What `evaluate` returns. Printing it shows the table. The bounds are None where the task has none.

    Attributes:
        bound: no agent's `utility` can pass this. It is per subchannel and slot.
        perfect_csi_bound: the same, had the true channel been known.
        agents: each one's `Score`, by name.
        slots: how many were scored.
        episodes: how many they were in.
        plan: what a plan earns in hindsight by splitting slots in time, which the env cannot. It shows how well the
            bound was solved. The best policy may earn less.
        notes: what a reader must know of the bound.
        traces: what was read from each measured file.
        causal_bound: no causal policy's mean `utility` can pass this. With no penalty on foresight, it is `bound`.
        causal_interval: its 95% interval over episodes, where there is a penalty.
        holds_on_mean: whether the bounds limit only an agent's mean over all episodes, so that luck may pass them.
    """

    bound: float | None
    perfect_csi_bound: float | None
    agents: dict[str, Score]
    slots: int
    episodes: int
    plan: float | None = None
    notes: tuple[str, ...] = ()
    traces: tuple[dict[str, Any], ...] = ()
    causal_bound: float | None = None
    causal_interval: Interval | None = None
    holds_on_mean: bool = False

    def difference(self, agent: str, other: str) -> tuple[float, Interval | None]:
        """`agent`'s utility less `other`'s, with a paired 95% interval. It is ahead if all the interval is above 0."""
        ours, theirs = (self.agents[checks.choice("agent", name, self.agents)].returns for name in (agent, other))
        mean_length = np.full(self.episodes, self.slots / self.episodes)
        value, interval = estimate(Ratio(np.subtract(ours, theirs), mean_length))
        return value or 0.0, interval

    def as_dict(self) -> dict[str, Any]:
        """What `ofdma-gym evaluate --json` prints."""
        agents = {name: dataclasses.asdict(score) for name, score in self.agents.items()}
        for metrics in agents.values():
            del metrics["returns"]
        bounds = {"bound": self.bound, "perfect_csi_bound": self.perfect_csi_bound, "causal_bound": self.causal_bound}
        rare = {"causal_interval": self.causal_interval, "holds_on_mean": self.holds_on_mean, "traces": [*self.traces]}
        return {**bounds, "agents": agents, **{name: value for name, value in rare.items() if value}}

    def __str__(self) -> str:
        return table_of(self)


def misreading(bound: float | None, perfect_csi_bound: float | None) -> str:
    """A warning if a trace's bounds say that it is no channel. Knowing less of one cannot be worth much more."""
    if bound is None or perfect_csi_bound is None or bound <= _SUSPECT * perfect_csi_bound:
        return ""
    return (
        f"The bound, {bound:.3g}, is far above the {perfect_csi_bound:.3g} of perfect CSI. The trace may be misread, "
        "or its test span may be unlike its training span: look at it with ofdma-gym inspect."
    )


def checked_regrets(bounds: np.ndarray, returns: np.ndarray, on_mean: bool = False) -> np.ndarray:
    """Bounds less returns. A return that passes its bound means that one of the two is wrong, so it is an error.

    With `on_mean` they are of independent episodes, and only their mean must not pass by far more than chance.
    """
    what, limits, earned, luck = "a return", bounds, returns, 0.0
    if on_mean:
        what = f"over {len(bounds)} episodes, and by far more than chance, a mean return"
        limits, earned, luck = bounds.mean(keepdims=True), returns.mean(keepdims=True), _most_luck(bounds, returns)
    is_wrong = ~(limits - earned >= -luck - _ROUNDING * np.abs(limits) - 1e-12)
    if is_wrong.any():
        first = is_wrong.argmax()
        raise ValueError(
            f"{what} of {earned[first]:.9g} passed its bound of {limits[first]:.9g}, so there is no score. Check "
            "that no agent or wrapper changes the env's inner state. If none does, please report this as a bug."
        )
    return bounds - returns


def _most_luck(bounds: np.ndarray, returns: np.ndarray) -> float:
    """How far chance can take a mean past its bound: by Student's test, or as a few rare losses failed to occur."""
    from scipy.special import stdtrit

    count = len(bounds)
    if count == 1:
        return np.inf
    error = np.std(bounds - returns, ddof=1) / np.sqrt(count)
    return max(stdtrit(count - 1, 1 - _BY_CHANCE) * error, _UNSEEN_LOSSES * np.abs(bounds).mean() / count)


def score(
    tally: Tally,
    equal_power: Tally,
    bounds: np.ndarray | None,
    lengths: np.ndarray,
    scoring: Scoring,
    notes: tuple[str, ...],
) -> Score:
    goodput, squares = tally.goodput_by_user.sum(axis=1), (tally.goodput_by_user**2).sum(axis=1)
    n_users = tally.goodput_by_user.shape[1]
    common: dict[str, Ratio | float | None] = {
        "utility": Ratio(tally.utility, lengths),
        **dict.fromkeys(["fraction_of_bound", "regret", "gap_closed", "geometric_mean_ratio"]),
        "expected_goodput": Ratio(goodput, lengths),
        "realized_goodput": Ratio(tally.realized_goodput, lengths),
        "jain_index": Ratio(goodput**2 / np.where(squares > 0, n_users * squares, 1), squares > 0),
    }
    if bounds is not None:
        common["regret"] = Ratio(checked_regrets(bounds, tally.utility, scoring.holds_on_mean), lengths)
        common |= scoring.against_bound(tally.utility, bounds)
        gap = bounds - equal_power.utility
        if gap.sum() > _SMALLEST_GAP * abs(bounds.sum()):
            common["gap_closed"] = Ratio(tally.utility - equal_power.utility, gap)
    own = tally.metrics()
    values: dict[str, Any] = {}
    intervals: dict[str, Interval | None] = {}
    for name, metric in (common | own).items():
        values[name], intervals[name] = estimate(metric) if isinstance(metric, Ratio) else (metric, None)
    return Score(
        **{name: values[name] for name in common},
        seconds_per_decision=tally.seconds / tally.decisions,
        intervals=intervals,
        figures={name: values[name] for name in own},
        notes=notes,
        returns=tuple(tally.utility.tolist()),
    )
