"""A batch of episodes that run in step. The single and the vector environment are both thin layers over it."""

import contextlib
import copy
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from ofdma_gym import checks
from ofdma_gym.kernels.model import Model
from ofdma_gym.limits import MAX_ENVS
from ofdma_gym.radio.estimators import perfect_belief
from ofdma_gym.radio.noise import Draws
from ofdma_gym.simulation.late import LateOutcomes
from ofdma_gym.simulation.played import Played, Streams
from ofdma_gym.simulation.task import Outcome
from ofdma_gym.simulation.user_tasks import checked_rewards, checked_state
from ofdma_gym.simulation.world import World


class Simulation:
    """Agents and wrappers hold on to it, while a curriculum gives it another world between episodes.

    Attributes:
        upcoming: the world of the next episode.
        streams: the seeds of the episodes under way.
        now: how many slots the channel has moved since they began.
        n_played: how many of those were acted on. A bound replays an episode's slots with no actions.
        last_played: it outlives a reset, for a wrapper round an environment that resets itself.
    """

    last_played: Played
    is_blinded = False  # see `blinded`

    def __init__(self, world: World, n_envs: int) -> None:
        self.n_envs = checks.integer("num_envs", n_envs, 1, MAX_ENVS)
        world.check_size(n_envs)
        self.world = self.upcoming = world
        self.streams: Sequence[Streams] = ()
        self.now = self.n_played = 0
        self._slots: Any = None
        self._unseen: np.ndarray | None = None  # this slot's observation, from being read ahead until it is given
        self._late: LateOutcomes | None = None
        self._journals: tuple[list[Simulation], ...] = ()

    @property
    def world(self) -> World:
        return self._world

    @world.setter
    def world(self, world: World) -> None:
        self._world = world
        self.settings, self.link, self.csi, self.task, self.layout, self.actions, self._observer = world

    def reset(self, generators: Sequence[np.random.Generator]) -> None:
        """Start an episode in each environment."""
        self.world = self.upcoming
        self.start([Streams.drawn_from(generator) for generator in generators])

    def start(self, streams: Sequence[Streams]) -> None:
        """Start the episodes that have these seeds."""
        link, csi, task = self.link, self.csi, self.task
        self._slots, self._unseen, self.now, self.n_played, self.streams = None, None, 0, 0, streams
        link.begin(streams)
        csi.begin(
            [np.random.default_rng(one.pilots) for one in streams], self._observer if link.observes_belief else None
        )
        task.begin(streams)
        decoders = [np.random.default_rng(one.decoding) for one in streams if self._world.draws_decoding]
        self._decoding = Draws(decoders, "random") if decoders else None
        self._late = (
            LateOutcomes(self._world, csi.outcome_delay) if csi.outcome_delay and not task.awaits_acks else None
        )
        self.look()

    def advance(self) -> None:
        """Move the channel and the belief on by one slot."""
        self.now += 1
        self.csi.advance()
        self.look()

    def look(self) -> None:
        """Take up the CSI's belief."""
        belief = self.csi.belief
        self._slots, self._unseen = self.link.slots(belief, self.now), belief.observation

    @property
    def slots(self) -> Any:
        """The link's problems that the next actions are for, as the agent believes them to be."""
        if self._slots is None:
            raise ResetNeeded("call reset() first")
        return self._slots

    @property
    def scored_slots(self) -> Any:
        """The same, under the belief that rewards and bounds use."""
        belief = self.csi.genies_belief()
        return self.slots if belief is None else self.link.slots(belief, self.now)

    @property
    def informed_slots(self) -> Any:
        """The same, under a belief that outcomes cannot improve on. They are None where that takes perfect CSI."""
        belief = self.csi.informed_belief() if self.link.has_exact_means else None
        return None if belief is None else self.link.slots(belief, self.now)

    def knowing(self, channel: np.ndarray) -> Any:
        """The same under perfect CSI, for a state of the fading."""
        return self.link.slots(perfect_belief(self.link.fading, channel), self.now)

    @property
    def model(self) -> Model:
        """What the agent believes of each subchannel."""
        return self.link.seen(self.slots)

    def slot(self, index: int) -> Any:
        return self.link.slot(self.slots, index, self.task.available[index])

    @property
    def is_over(self) -> bool:
        return self.task.slots_left == 0

    def require_episode(self) -> None:
        if self._slots is None or self.task.slots_left == 0:
            raise ResetNeeded("no episode is under way: call reset()")

    def observe(self) -> np.ndarray:
        """(B, size), in an array of the caller's own."""
        observation, self._unseen, layout = self._unseen, None, self.layout
        if observation is None:
            model = self.link.seen(self.slots)
            return self._observer.observe(model.mean, model.variance, self._flat_state())
        if layout.fields or not self.task.is_built_in:
            observation[:, layout.size - layout.n_state :] = self._flat_state()
        return observation

    def _flat_state(self) -> np.ndarray:
        task = self.task
        if task.is_built_in and not self.layout.fields:
            return np.empty((self.n_envs, 0))
        own = (self._late.observed if self._late else task).state()
        if not task.is_built_in:
            own = checked_state(own, task.fields(), self.layout, self.n_envs)
        state = {**own, **self.link.state(self._slots), **self.csi.state()}
        if task.is_sequential:
            state["time_left"] = np.array([task.slots_left / self.settings.horizon] * self.n_envs)
        return self.layout.flat_state(state, self.n_envs)

    def decode(self, entries: np.ndarray) -> np.ndarray:
        self.require_episode()
        return self.actions.decode(entries, self.task.available, self.task.slots_left)

    def step(self, entries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Play checked actions. Returns the rewards, and what reward="expected" would have paid."""
        link, task, mode = self.link, self.task, "ack" if self.is_blinded else self.settings.reward
        parts, channel, decoded = self.decode(entries), link.fading.state, None
        slots = self.scored_slots
        paid = earned = link.earnings(slots, parts)
        if self._decoding:
            # Every codeword gets a draw, sent or not, so that later draws do not depend on the action.
            decoded = link.decoded(self.knowing(channel), parts, self._decoding.take(link.decoding_shape))
            self.csi.tell(parts, decoded)
            if self._late:
                self._late.pass_on(parts, decoded)
            if mode == "ack":
                paid = link.acknowledged(parts, decoded)
        if mode == "realized":
            paid = link.earnings(self.knowing(channel), parts)
        rewards = task.settle(Outcome(link.among_all_users(parts), earned, paid, decoded))
        expected, reward = rewards if task.is_built_in else checked_rewards(rewards, self.layout, self.n_envs)
        if task.is_sequential:
            task.slots_left -= 1
        self.last_played = Played(
            slots, parts, channel, expected, decoded, task.script, task.reward_by_user, reward, paid, task.paid_by_user
        )
        self.n_played += 1
        for journal in self._journals:
            journal.append(copy.copy(self))
        self.advance()
        if self._late and mode != "expected":
            reward = self._late.due(reward)
        return reward, reward if self.is_blinded else expected

    def info(self) -> dict[str, np.ndarray]:
        """The entries that the keyword `info` asks for, about the slot that was just played."""
        if not self.settings.info:
            return {}
        sources = self._world.info_sources()
        entries = {name: sources[name](self.last_played) for name in self.settings.info}
        if self.is_blinded:
            heard = self.csi.heard_info() | self.task.heard_info()
            return {name: heard.get(name, np.zeros_like(entry)) for name, entry in entries.items()}
        return entries

    def traces(self) -> list[dict[str, Any]]:
        """What was read from each measured file: its name, its sizes, and how."""
        return [*self.link.traces(), *self.task.traces()]

    @contextlib.contextmanager
    def blinded(self) -> Iterator[None]:
        """While this lasts, a scheduler that hears acknowledgements is told no more than they do, and no sooner.

        It is paid what reward="ack" would pay, and `info` and frames leave out the rest. `last_played` keeps the score.
        """
        before, self.is_blinded = self.is_blinded, bool(self.csi.outcome_delay)
        try:
            yield
        finally:
            self.is_blinded = before

    @contextlib.contextmanager
    def visiting(self, world: World) -> Iterator[None]:
        """Show another world's present slot for a while, to the agents and wrappers that hold on to this simulation."""
        own = self.world, self._slots
        self.world = world
        self.look()
        try:
            yield
        finally:
            (self.world, self._slots), self._unseen = own, None

    @contextlib.contextmanager
    def recording(self) -> Iterator[list["Simulation"]]:
        """A list that gains a shallow copy of this simulation after each slot that is played."""
        before, journal = self._journals, list[Simulation]()
        self._journals = (*before, journal)
        try:
            yield journal
        finally:
            self._journals = before
