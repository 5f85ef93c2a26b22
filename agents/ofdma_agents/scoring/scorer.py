"""A fixed set of episodes, their bounds, and any agent's score on them."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ofdma_agents.base.agent import Agent, Predictor
from ofdma_agents.base.envs import frozen, has_bare_spaces, is_parallel, lacks_statistics
from ofdma_agents.base.probes import are_same, flattened
from ofdma_agents.base.seeds import Purpose, env_seeds
from ofdma_agents.base.tally import Tally
from ofdma_agents.making.names import make_agent
from ofdma_agents.scoring.causal import CHARGED, causal_bounds, penalty_for
from ofdma_agents.scoring.episodes import Episode, in_batches
from ofdma_agents.scoring.rollouts import Decision, batch_rollout, begin_episode, env_rollout
from ofdma_agents.scoring.scores import Score, score
from ofdma_agents.scoring.stage import Stage
from ofdma_agents.tasks.catalogue import scoring_of
from ofdma_agents.tasks.scoring import Bounds
from ofdma_agents.views.cells import EachCell
from ofdma_agents.views.weights import WeightActions
from ofdma_gym.simulation.loop import Simulation
from ofdma_gym.simulation.played import Streams

_BLINDED = (
    "While it was scored, its wrappers were paid as by reward='ack', and info and frames told of the outcomes alone. A "
    "policy that reads rewards must be trained with reward='ack'."
)
_UNREPEATABLE = "Its wrappers learn as they go, or draw at random, so a second score of it may differ."
_ALTERED = "It was trained on the env's own observations, and the wrappers gave it others."


def episode_lengths(env: Any, slots: int) -> np.ndarray:
    return Stage(env).episode_lengths(slots)


class Play(NamedTuple):
    tally: Tally
    fingerprints: np.ndarray  # a number for each episode, which differs if its slots do
    notes: tuple[str, ...]


class _Causal(NamedTuple):
    bounds: np.ndarray | None
    note: str


class Scorer:
    """Bounds are means over slots, or None where the task has none. Each is computed when it is first needed."""

    def __init__(self, env: Any, purpose: Purpose, seed: int, lengths: np.ndarray, threads: int = 1) -> None:
        self.stage = env if isinstance(env, Stage) else Stage(env, threads)
        self.scoring, self.lengths = self.stage.scoring, lengths
        self.progress: Callable[[float], None] = lambda done: None  # of the bound or the play that is under way
        self.fits_penalty = False  # whether to fit a penalty on foresight, where none is shipped
        self.has_seen_memory = False  # whether any agent has returned a state
        self._seeds = env_seeds(purpose, seed, len(lengths))
        self._episodes: list[Episode] = []  # behind wrappers, the first agent to play through them fills this in
        if not self.stage.wrappers:
            world = self.stage.simulation.upcoming
            self._episodes = [Episode(world, Streams.drawn_from(np.random.default_rng(one))) for one in self._seeds]

    def mean(self, returns: np.ndarray) -> float:
        return float(returns.sum() / self.lengths.sum())

    @property
    def bound(self) -> float | None:
        return None if self._bounds is None else self.mean(self._bounds.upper)

    @property
    def plan(self) -> float | None:
        return None if self._bounds is None or self._bounds.plan is None else self.mean(self._bounds.plan)

    @cached_property
    def perfect_csi_bound(self) -> float | None:
        bounds = self._replayed_bounds(perfect_csi=True)
        return None if bounds is None else self.mean(bounds.upper)

    @property
    def causal_bounds(self) -> np.ndarray | None:
        """A value for each episode, whose mean bounds every causal policy's. With no penalty, the ordinary bounds."""
        return self._causal.bounds

    @property
    def causal_note(self) -> str:
        return self._causal.note

    @property
    def charges_foresight(self) -> bool:
        return self._causal.note == CHARGED

    @cached_property
    def _causal(self) -> _Causal:
        if self._bounds is None:
            return _Causal(None, "")
        world = self._episodes[0].world
        if not all(one.world.settings.is_same_as(world.settings) for one in self._episodes):
            return _Causal(self._bounds.upper, "The episodes differ in their keywords, so no penalty fits them all.")
        penalty, note = penalty_for(scoring_of(Simulation(world, 1)), self.fits_penalty, self.progress)
        if penalty is None:
            return _Causal(self._bounds.upper, note)
        pieces = []
        for span, batch, streams in self._batches():
            scoring, progress = scoring_of(batch, self.scoring.threads), self._progress_within(span)
            pieces.append(causal_bounds(scoring, penalty, streams, self.lengths[0], progress))
        return _Causal(np.concatenate(pieces), note)

    @property
    def equal_power(self) -> Tally:
        return self._reference.tally

    def play(self, agent: Predictor) -> Tally:
        return self.watch(agent).tally

    def score(self, agent: Predictor) -> Score:
        return self.score_of(self.watch(agent))

    def meets_wrappers(self, agent: Predictor) -> bool:
        """Whether the agent plays in the env itself. Ours play the bare simulation, but for a policy that fits."""
        if not isinstance(agent, Agent):
            return True
        return agent.is_learned and bool(self.stage.wrappers) and has_bare_spaces(self.stage.env)

    def watch(self, agent: Predictor) -> Play:
        """Let the agent play every episode."""
        own_note = getattr(agent, "note", "")
        notes = [own_note] if isinstance(own_note, str) and own_note else []
        play = Play(self.scoring.new_tally(len(self._seeds)), np.zeros(len(self._seeds)), ())
        if self.meets_wrappers(agent):
            with frozen(self.stage.env), self.stage.simulation.blinded():
                notes += self._play_in_turn(agent, play)
            notes += [one.note for one in self.stage.wrappers if isinstance(one, WeightActions)]
        else:
            self._play_together(agent, play)
            if self.stage.wrappers:
                skipped = ", ".join(type(one).__name__ for one in self.stage.wrappers)
                notes.append(f"A reference: it plays the same episodes on the bare env, without {skipped}.")
        return play._replace(notes=tuple(notes))

    def score_of(self, play: Play) -> Score:
        if self._bounds is None:
            return score(play.tally, play.tally, None, self.lengths, self.scoring, play.notes)
        if not np.allclose(play.fingerprints, self._reference.fingerprints, rtol=1e-9, atol=0):
            raise ValueError(
                "the same seed gave other channels on a second play, so no bound fits them. Your own channel or "
                "estimator must draw only from the generator that it is given, and a wrapper must not alter the slots."
            )
        return score(play.tally, self.equal_power, self._bounds.upper, self.lengths, self.scoring, play.notes)

    @cached_property
    def _reference(self) -> Play:
        return self.watch(make_agent("equal-power", self.stage.env, threads=self.scoring.threads))

    @cached_property
    def _bounds(self) -> Bounds | None:
        return self._replayed_bounds(perfect_csi=False)

    def _replayed_bounds(self, perfect_csi: bool) -> Bounds | None:
        pieces = []
        for span, batch, streams in self._batches():
            scoring, progress = scoring_of(batch, self.scoring.threads), self._progress_within(span)
            if not scoring.has_bound:
                return None
            pieces.append(scoring.replayed_bounds(streams, self.lengths[span], perfect_csi, progress))
            progress(1.0)
        plans = [piece.plan for piece in pieces if piece.plan is not None]
        upper = np.concatenate([piece.upper for piece in pieces])
        return Bounds(upper, np.concatenate(plans) if len(plans) == len(pieces) else None)

    def _progress_within(self, span: slice) -> Callable[[float], None]:
        return lambda done: self.progress((span.start + done * (span.stop - span.start)) / len(self._seeds))

    def _batches(self) -> Iterator[tuple[slice, Simulation, list[Streams]]]:
        with frozen(self.stage.env):
            for index in range(len(self._episodes), len(self._seeds)):
                self._begin(index)
        return in_batches(self._episodes)

    def _begin(self, index: int) -> Any:
        """Reset the env itself, and check that it starts the episode that every agent gets. Returns the observation."""
        simulation = self.stage.simulation
        observation = begin_episode(self.stage.env, simulation, self._seeds[index], self.lengths[index])
        episode = Episode(simulation.world, simulation.streams[0])
        if index == len(self._episodes):
            self._episodes.append(episode)
        elif not episode.is_same_as(self._episodes[index]):
            raise ValueError(
                "reset(seed=...) started another episode the second time, so the agents cannot be compared. Each "
                "wrapper must pass on a seed, and options, that follow from the seed it is given. Or score without it."
            )
        return observation

    def _play_together(self, agent: Any, play: Play) -> None:
        for span, batch, streams in self._batches():
            lengths, progress = self.lengths[span], self._progress_within(span)
            for slot, decision in enumerate(batch_rollout(agent.following(batch), batch, streams, lengths.max())):
                self._count(play, span, batch, slot < lengths, decision)
                progress((slot + 1) / lengths.max())

    def _play_in_turn(self, agent: Predictor, play: Play) -> list[str]:
        """Returns what a reader must know of the wrappers."""
        stage, counted, notes = self.stage, np.ones(1, bool), []
        is_central = is_parallel(stage.env) and not isinstance(agent, EachCell)
        env = stage.env.unwrapped.central if is_central else stage.env
        for index, length in enumerate(self.lengths):
            observation = self._begin(index)
            observation = stage.env.state() if is_central else observation
            if stage.wrappers and index == 0:
                first = flattened(observation)
                if isinstance(agent, Agent) and not are_same([first], [stage.simulation.observe()[0]]):
                    notes.append(_ALTERED)
            for decision in env_rollout(agent, env, stage.simulation, observation, length):
                self._count(play, slice(index, index + 1), stage.simulation, counted, decision)
            self.progress((index + 1) / len(self.lengths))
        if stage.wrappers and not np.array_equal(first, flattened(env.reset(seed=self._seeds[0])[0])):
            notes.append(_UNREPEATABLE)
        if lacks_statistics(stage.env):
            notes.append("Its NormalizeObservation has no statistics, and may not learn any from the test episodes.")
        if stage.simulation.is_blinded and any(not isinstance(one, WeightActions) for one in stage.wrappers):
            notes.append(_BLINDED)
        return notes

    def _count(self, play: Play, span: slice, simulation: Simulation, counted: np.ndarray, decision: Decision) -> None:
        self.has_seen_memory |= decision.has_memory
        play.tally.add(span, simulation, counted)
        play.tally.seconds += decision.seconds
        play.tally.decisions += len(counted)
        play.fingerprints[span] += simulation.link.fingerprint(simulation.last_played.slots) * counted
