"""The bound on causal policies, for a batch of episodes."""

import functools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ofdma_agents.base.shipped import shipped_penalty
from ofdma_agents.scoring.rollouts import Decision, batch_rollout
from ofdma_agents.tasks.foresight.fitting import fit_penalty
from ofdma_agents.tasks.foresight.prices import Penalty
from ofdma_agents.tasks.foresight.relaxation import Episodes, Relaxation
from ofdma_agents.tasks.scoring import Scoring
from ofdma_gym.simulation.loop import Simulation
from ofdma_gym.simulation.played import Streams

CHARGED = (
    "The causal bound charges for foresight, and is on the mean: a sample of episodes may pass it by chance. The other "
    "bound knows the future."
)
_UNCHARGED = "The bound knows the future, and nobody knows how much of the gap a causal policy can close: {}."


def why_no_penalty(scoring: Scoring) -> str:
    """A reason, unless every penalty gives a proven bound."""
    relaxation = scoring.relaxation()
    return relaxation.why_no_bound(scoring.simulation) if relaxation else "this task has no penalty on foresight"


def penalty_for(scoring: Scoring, fits: bool, progress: Callable[[float], None]) -> tuple[Penalty | None, str]:
    """The shipped penalty, or else one that is fitted if `fits`. Also returns what a score table must say."""
    if scoring.bounds_each_slot:
        return None, "This bound knows no future slot, so there is no penalty to fit." * fits
    if why := why_no_penalty(scoring):
        return None, _UNCHARGED.format(why)
    penalty: Penalty | None = shipped_penalty(scoring.simulation.settings)
    if penalty is None and fits:
        penalty = fitted_penalty(scoring, progress)
    unfitted = f"no penalty on foresight is shipped for these keywords. {_relaxation_of(scoring).advice()}"
    return penalty, CHARGED if penalty else _UNCHARGED.format(unfitted)


def fitted_penalty(scoring: Scoring, progress: Callable[[float], None], updates: int | None = None) -> Penalty:
    relaxation, rollout = _relaxation_of(scoring), functools.partial(_baseline_rollout, scoring)
    return fit_penalty(scoring.simulation.world, relaxation, rollout, updates or relaxation.updates, progress)


def causal_bounds(
    scoring: Scoring, penalty: Penalty, streams: Sequence[Streams], n_slots: int, progress: Callable[[float], None]
) -> np.ndarray:
    """A value for each episode. Their mean bounds the mean return of every causal policy, whatever the penalty."""
    return _relaxation_of(scoring).bounds(
        Episodes(scoring.simulation, streams, n_slots),
        penalty,
        functools.partial(_baseline_rollout, scoring),
        functools.partial(scoring.for_each_episode, progress=progress),
    )


def _relaxation_of(scoring: Scoring) -> Relaxation:
    relaxation = scoring.relaxation()
    assert relaxation is not None
    return relaxation


def _baseline_rollout(
    scoring: Scoring, batch: Simulation, streams: Sequence[Streams], n_slots: int
) -> Iterator[Decision]:
    """A causal baseline's credit has mean 0. Less that, each bound is the baseline's return plus a small regret."""
    agent = scoring.agents[_relaxation_of(scoring).baseline](batch, threads=scoring.threads)
    return batch_rollout(agent, batch, streams, n_slots)
