"""Where each agent stands: what kind it is, its share of the tightest bound, and its lead over the baselines."""

import functools
import math
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from ofdma_agents.base.envs import simulation_of
from ofdma_agents.base.intervals import Interval
from ofdma_agents.making.names import tuned_agents
from ofdma_agents.tasks.catalogue import scoring_of
from ofdma_agents.tasks.scoring import Scoring
from ofdma_experiments.catalogue import BASELINE_KINDS, kind_of
from ofdma_gym import ENV_IDS

JobScore = dict[str, Any]
Estimate = tuple[float | None, Interval | None]

# What a bound knows, besides what a scheduler may.
NOTHING_MORE, CHARGED_FUTURE, FUTURE, PAST_CHANNEL = (
    "nothing",
    "the future, at a price",
    "the future",
    "the past channel",
)


class _ID(NamedTuple):
    scoring: Scoring
    tuned: frozenset[str]


@functools.cache
def _id_of(task: str) -> _ID:
    """A task's name starts with its ID. What follows it changes only a size or the channel, in the slot task."""
    env_id = task.partition(" ")[0]
    env = gym.make(env_id if env_id in ENV_IDS else ENV_IDS[0], disable_env_checker=True)
    return _ID(scoring_of(simulation_of(env)), frozenset(tuned_agents(env)))


class Standings:
    """Of one task's agents, each with a score for each training seed. All were scored on the same episodes.

    So a bound that one job has stored for each episode serves the others, which may be older.

    Attributes:
        bound: the tightest, per subchannel and slot, or None.
        causal_bound: where a job has charged for foresight, else None.
        strongest: the baseline with the highest utility, if there is any.
    """

    def __init__(self, task: str, agents: dict[str, list[JobScore]]) -> None:
        self._id, self._agents = _id_of(task), agents
        scores = [score for own in agents.values() for score in own]
        charged = next((score for score in scores if score.get("causal_bounds")), None)
        self.bound, self.causal_bound, self._causal_bounds = scores[0]["bound"], None, None
        if charged:
            self.causal_bound = charged["causal_bound"]
            n_episodes = len(charged["causal_bounds"])
            if self.causal_bound < self.bound and all(len(one.get("returns", ())) == n_episodes for one in scores):
                self.bound, self._causal_bounds = self.causal_bound, np.array(charged["causal_bounds"])
        baselines = [name for name in agents if self.kind(name) in BASELINE_KINDS]
        self.strongest = max(baselines, key=lambda name: (agents[name][0]["utility"], name), default=None)

    def is_tuned(self, agent: str) -> bool:
        return agent in self._id.tuned

    def kind(self, agent: str) -> str:
        return kind_of(agent, self.is_tuned(agent))

    @property
    def bound_knows(self) -> str:
        simulation = self._id.scoring.simulation
        known = [PAST_CHANNEL] if simulation.csi.outcome_delay else []
        if not self._id.scoring.bounds_each_slot:
            known.append(FUTURE if self._causal_bounds is None else CHARGED_FUTURE)
        return ", and ".join(known) or NOTHING_MORE

    def share(self, score: JobScore) -> Estimate:
        """Of the tightest bound. In the fair task, it is a ratio of geometric means."""
        if self._causal_bounds is not None:
            return self._id.scoring.against_mean_bound(np.array(score["returns"]), self._causal_bounds)
        name = "fraction_of_bound" if score["geometric_mean_ratio"] is None else "geometric_mean_ratio"
        return score[name], score["intervals"][name]

    def lead(self, agent: str, score: JobScore) -> Estimate:
        """Its share less the strongest baseline's, with an interval that is paired by episode.

        That is the rival's share × (the ratio of their returns − 1). Each factor has an interval, and their reaches are
        added in squares, since older jobs kept no bound for each episode.
        """
        if self.strongest in (None, agent):
            return None, None
        rival = self._agents[str(self.strongest)][0]
        (ours, _), (theirs, their_interval) = self.share(score), self.share(rival)
        if ours is None or theirs is None:
            return None, None
        lead, returns = ours - theirs, [np.array(one.get("returns", ())) for one in (score, rival)]
        if not 0 < len(returns[0]) == len(returns[1]):  # results of version 0.1 kept no episodes
            return lead, None
        ratio, interval = self._id.scoring.against_mean_bound(*returns)
        if ratio is None or interval is None or their_interval is None:
            return lead, None
        reach = math.hypot(theirs * (interval[1] - ratio), (ratio - 1) * (their_interval[1] - theirs))
        return lead, (lead - reach, lead + reach)
