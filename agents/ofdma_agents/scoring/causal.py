"""The bound on causal policies, for a batch of episodes."""

from collections.abc import Callable, Sequence

import numpy as np

from ofdma_agents.base.shipped import shipped_penalty
from ofdma_agents.scoring.rollouts import batch_rollout
from ofdma_agents.storage.remembered import remembered
from ofdma_agents.tasks.foresight.dual import causal_bound
from ofdma_agents.tasks.foresight.fitting import fit_penalty
from ofdma_agents.tasks.foresight.prices import Penalty, priced_slots, why_no_prices
from ofdma_agents.tasks.scoring import Scoring
from ofdma_gym.simulation.played import Streams

_DRAWS = 63  # of other beliefs, for each slot. Fewer would loosen the bound, and never break it.

CHARGED = (
    "The causal bound charges for foresight, and is on the mean: a sample of episodes may pass it by chance. The other "
    "bound knows the future, and holds in every episode."
)
_UNCHARGED = "The bound knows the future, and nobody knows how much of the gap a causal policy can close: {}."


def penalty_for(scoring: Scoring, fits: bool, progress: Callable[[float], None]) -> tuple[Penalty | None, str]:
    """The shipped penalty, or else one that is fitted if `fits`. Also returns what a score table must say."""
    simulation, dual = scoring.simulation, scoring.dual()
    if scoring.bounds_each_slot:
        return None, "This bound knows no future slot, so there is no penalty to fit." * fits
    if why := "this task has no penalty on foresight" if dual is None else why_no_prices(simulation):
        return None, _UNCHARGED.format(why)
    assert dual is not None
    penalty: Penalty | None = shipped_penalty(simulation.settings)
    if penalty is None and fits:
        penalty = fit_penalty(simulation.world, dual, progress=progress)
    unfitted = "no penalty on foresight is shipped for these keywords. Fit one with --fit-penalty (fit_penalty=True)"
    return penalty, CHARGED if penalty else _UNCHARGED.format(unfitted)


def causal_bounds(
    scoring: Scoring, penalty: Penalty, streams: Sequence[Streams], n_slots: int, progress: Callable[[float], None]
) -> np.ndarray:
    """A value for each episode. Their mean bounds the mean return of every causal policy, whatever the penalty."""
    dual = scoring.dual()
    assert dual is not None
    steps = priced_slots(scoring.simulation, streams, n_slots, penalty, dual.n_prices, _DRAWS)
    slots, prices = zip(*((step.slots, step.prices) for step in steps), strict=True)
    if not 1e-100 < np.min(prices) <= np.max(prices) < 1e100:
        raise ValueError("this penalty drives a price out of the range of numbers, so it gives no bound")

    def prove(index: int, own: object) -> float:
        problem = dual, own, np.array([one[index] for one in prices])
        return (causal_bound(*problem) if scoring.oracle.search_proves else remembered(causal_bound, *problem))[0]

    bounds = scoring.for_each_episode(slots, prove, progress)
    # A causal baseline's credit has mean 0. Less that, each bound is the baseline's return plus a small regret.
    batch = scoring.simulation
    moves = batch_rollout(scoring.agents[dual.baseline](batch, threads=scoring.threads), batch, streams, n_slots)
    used = [dual.used(batch.last_played) for _ in moves]
    return bounds - ((np.array(prices) - prices[-1]) * used).sum(axis=(0, 2))
