"""A batch of episodes that run in step. The single and the vector environment are both thin layers over it."""

import contextlib
import copy
import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium.error import ResetNeeded

from ofdma_gym import checks
from ofdma_gym._beliefs import RicianBelief
from ofdma_gym.kernels.model import CAPACITY, Model
from ofdma_gym.kernels.outcomes import acknowledged, decoded_parts, values_and_returns
from ofdma_gym.kernels.slots import earnings
from ofdma_gym.limits import MAX_BATCH_CELLS, MAX_ENVS, MAX_OPTIONS
from ofdma_gym.radio.estimators import KalmanEstimator
from ofdma_gym.radio.fading import Fading
from ofdma_gym.simulation import parts as building
from ofdma_gym.simulation.actions import Actions
from ofdma_gym.simulation.credit import Credit, priced_shares
from ofdma_gym.simulation.foresight import Foreseen, one_by_one, slots_to_foresee
from ofdma_gym.simulation.observations import Layout, observe
from ofdma_gym.simulation.settings import Settings
from ofdma_gym.simulation.task import Outcome
from ofdma_gym.simulation.user_tasks import checked_rewards, checked_state
from ofdma_gym.slot import Slot, goodput_model
from ofdma_gym.tasks import built_in_tasks, task_class

_NO_ERROR = np.zeros((1, 1, 1))


class Streams(NamedTuple):
    """The seeds of one episode. Each source of chance has its own, so that none shifts another."""

    channel: int
    pilots: int
    decoding: int

    @classmethod
    def drawn_from(cls, generator: np.random.Generator) -> "Streams":
        # A fourth draw would shift every later episode, so the task's stream is seeded by these three together.
        return cls(*generator.bit_generator.random_raw(3).tolist())


class Played(NamedTuple):
    """A slot that has been acted on."""

    model: Model  # the belief under which it was scored
    parts: np.ndarray  # the packed allocations
    channel: np.ndarray  # the fading's state
    expected: np.ndarray  # (B,) what reward="expected" pays
    decoded: np.ndarray | None = None  # (B, N, 2), where decoding was drawn
    script: Any = None  # the task's, for this episode
    by_user: np.ndarray | None = None  # (B, K) each user's part of `expected`, where the task tells them apart


def make_simulation(settings: Settings, n_envs: int) -> "Simulation":
    return (task_class(settings.task).simulation_class() or Simulation)(settings, n_envs)


class Simulation:
    actions_class: type[Actions] = Actions
    next_world: "Simulation | None" = None  # one with other keywords, which this becomes at the next reset
    is_blinded = False  # see `blinded`
    _journals: tuple[list["Simulation"], ...] = ()
    _foresight = 0  # how many slots are worked out at once, if more than one
    _foreseen: Sequence[Foreseen] = ()  # the next slots, last first
    _unseen: Foreseen | None = None  # this slot, until its observation is handed out

    def __init__(self, settings: Settings, n_envs: int) -> None:
        self.settings, self.n_envs = settings, checks.integer("num_envs", n_envs, 1, MAX_ENVS)
        mcs, utility = building.make_mcs(settings), building.make_utility(settings)
        self.fading, shape, n_even_shares = self._make_fading(len(mcs))
        n_subchannels, n_users = shape
        self.even_power = 10 ** (settings.snr_db / 10)
        power = n_even_shares * self.even_power
        self.task = task = task_class(settings.task)(settings, n_subchannels, n_users, power)
        self._estimator = task.make_estimator(self.fading) or building.make_estimator(settings, self.fading)
        self.layout = Layout.of_task(task, len(mcs), self._variance_rows(n_subchannels))
        self._check_size()
        self.prior = Slot(RicianBelief(np.zeros(shape), self._prior_variance()), power, mcs, utility)
        self._draws_decoding = settings.reward == "ack" or task.sees_decoding or self._estimator.listens
        if self._draws_decoding and self.prior._model.kind >= CAPACITY:
            asker = "reward='ack'" if settings.reward == "ack" else "a task or an estimator that sees decoding"
            raise ValueError(f"{asker} needs a utility of goodput: a capacity has no codewords to acknowledge")
        self._check_parts()
        for name in settings.info:
            checks.choice("info entry", name, self._info_sources())
        self.actions = self.actions_class(self.layout, settings.action_mode)
        weights = np.broadcast_to(self.prior._model.weights.mean(axis=(0, 1, 3)), n_users)
        self._observed_weights = weights / max(weights.max(), 1e-300)
        self._is_users_task = settings.task not in built_in_tasks()
        self._model: Model | None = None
        self.streams: Sequence[Streams] = ()  # of this episode
        self.n_played = 0  # slots, in this episode
        self.last_played: Played  # it outlives a reset, for a wrapper round an environment that resets itself

    def _make_fading(self, n_mcs: int) -> tuple[Fading, tuple[int, int], int]:
        """The fading, the numbers of subchannels and of users, and how many subchannels share a budget."""
        settings = self.settings
        source = building.make_source(settings, n_mcs)
        shape = source.shape if source else (settings.n_subchannels, settings.n_users)
        return building.make_fading(settings, source), shape, shape[0]

    def _prior_variance(self) -> np.ndarray:
        return self.fading.average_gain

    def _variance_rows(self, n_subchannels: int) -> int:
        return 1 if self._estimator.is_flat else n_subchannels

    def _check_parts(self) -> None:
        self.task.check(self.prior._model)

    def resized(self, n_envs: int) -> "Simulation":
        """Another simulation with the same settings. No file is read and no prior is learned again."""
        other = copy.copy(self)
        other.n_envs, other._model, other.n_played = n_envs, None, 0
        other.next_world, other._journals, other.is_blinded = None, (), False
        other._check_size()
        own_parts = self.fading, self._estimator, self.task
        other.fading, other._estimator, other.task = copy.deepcopy(own_parts, {id(self.settings): self.settings})
        return other

    @property
    def upcoming(self) -> "Simulation":
        """A simulation with the settings of the next episode."""
        return self.next_world or self

    @contextlib.contextmanager
    def posing_as(self, other: "Simulation") -> Iterator[None]:
        """Have another's settings and parts for a while, for the sake of those who hold on to this object."""
        own = vars(self).copy()
        vars(self).update(vars(other))
        try:
            yield
        finally:
            self.__dict__ = own

    @contextlib.contextmanager
    def recording(self) -> Iterator[list["Simulation"]]:
        """A list that gains a shallow copy of this simulation after each slot that is played."""
        before, journal = self._journals, list[Simulation]()
        self._journals = (*before, journal)
        try:
            yield journal
        finally:
            self._journals = before

    @contextlib.contextmanager
    def blinded(self) -> Iterator[None]:
        """While this lasts, a task that hides its channel tells no more than its outcomes do, and no sooner.

        It pays what reward="ack" would, and `info` and frames leave out the rest. `last_played` keeps the score.
        """
        before, self.is_blinded = self.is_blinded, self.task.hides_channel
        try:
            yield
        finally:
            self.is_blinded = before

    def traces(self) -> list[dict[str, Any]]:
        """What was read from each measured file: its name, its sizes, and how."""
        if self.settings.trace is None:
            return self.task.traces()
        trace = self.fading._source._trace  # type: ignore[attr-defined]
        sizes = dict(zip(("slots", "subchannels", "users"), trace.shape, strict=True))
        return [{"file": os.path.basename(self.settings.trace), **sizes, "how": trace.how}, *self.task.traces()]

    @property
    def changes_beliefs(self) -> bool:
        """Whether an action can change a later belief. No hindsight bound holds if it can."""
        return self.task.changes_beliefs or self._estimator.listens

    @property
    def cells_per_env(self) -> int:
        """About how many numbers each environment keeps."""
        layout, n_modes = self.layout, self.fading.mode_variance.shape[1]
        return (layout.n_subchannels + n_modes * self.settings.csi_delay) * layout.n_users + 4 * layout.n_subchannels

    def _check_size(self) -> None:
        layout = self.layout
        if self.n_envs * self.cells_per_env > MAX_BATCH_CELLS:
            raise ValueError(
                f"num_envs={self.n_envs}, each of {layout.n_subchannels} subchannels × {layout.n_users} users with "
                f"csi_delay={self.settings.csi_delay}, is past the limit of {MAX_BATCH_CELLS:,} numbers in a batch"
            )
        if (
            self.task.is_sequential
            and layout.horizon * layout.n_subchannels * layout.n_users * layout.n_mcs > MAX_OPTIONS
        ):
            raise ValueError(f"horizon × subchannels × users × MCSs is past the limit of {MAX_OPTIONS:,}")

    def reset(self, generators: Sequence[np.random.Generator]) -> None:
        """Start an episode in each environment."""
        if self.next_world is not None:  # it changes in place, since agents and wrappers hold on to it
            vars(self).update(vars(self.next_world), next_world=None)
        self.start([Streams.drawn_from(generator) for generator in generators])

    def start(self, streams: Sequence[Streams]) -> None:
        """Start the episodes that have these seeds."""
        self._model, self.n_played, self.streams = None, 0, streams
        self.fading.reset([np.random.default_rng(one.channel) for one in streams])
        self._estimator.reset([np.random.default_rng(one.pilots) for one in streams])
        self._decoders = [np.random.default_rng(one.decoding) for one in streams if self._draws_decoding]
        self.task.begin(streams)
        self._foresight, self._foreseen, self._unseen = self._slots_to_foresee(), [], None
        self._estimate()

    def _slots_to_foresee(self) -> int:
        is_memoryless = isinstance(self._estimator, KalmanEstimator) and self._estimator.is_memoryless
        suits = is_memoryless and self.n_envs == 1 and type(self) is Simulation
        return slots_to_foresee(self.layout.n_subchannels, self.layout.n_users) if suits else 0

    def advance(self) -> None:
        """Move the channel and the belief on by one slot."""
        if self._foresight < 2:
            self.fading.advance()
            self._estimate()
            return
        self._foreseen = slots = self._foreseen or self._foresee()
        self._unseen = slot = slots.pop()  # type: ignore[attr-defined]
        self.fading.state, self._model = slot.channel, slot.model

    def _foresee(self) -> list[Foreseen]:
        channels, (mean, variance) = self._estimator.next_slots(self._foresight)  # type: ignore[attr-defined]
        no_state = np.zeros((len(channels), self.layout.n_state))
        observations = observe(self.layout, self.even_power, mean, variance, self._observed_weights, no_state)
        return one_by_one(channels, self.believing(mean, variance), observations)

    def _estimate(self) -> None:
        self._model = self.believing(*self._estimator.estimate())

    def believing(self, mean: np.ndarray, variance: np.ndarray) -> Model:
        """Slots with this environment's MCS table and utility, under these beliefs."""
        prior = self.prior._model
        return Model(prior.kind, mean, variance, prior.samples, prior.weights, prior.mcs, prior.table)

    def knowing(self, channel: np.ndarray) -> Model:
        """The slots under perfect CSI, for a state of the fading."""
        return self.believing(self.fading.true_gain(channel), _NO_ERROR)

    @property
    def model(self) -> Model:
        """The slots that the next actions are for, as the agent believes them to be."""
        if self._model is None:
            raise ResetNeeded("call reset() first")
        return self._model

    @property
    def scored_model(self) -> Model:
        """The same slots, under the belief that rewards and bounds use."""
        return self.task.scored_under(self.model)

    def scored_for(self, parts: np.ndarray) -> Model:
        """The belief under which these allocations are scored. In one cell it does not depend on them."""
        return self.task.scored_under(self.model)

    def truth_for(self, channel: np.ndarray, parts: np.ndarray) -> Model:
        """The same under perfect CSI."""
        return self.knowing(channel)

    def _state(self) -> dict[str, np.ndarray]:
        return self.task.state()

    @property
    def is_over(self) -> bool:
        return self.task.slots_left == 0

    def slot(self, index: int) -> Slot:
        model = self.model
        belief = RicianBelief(model.mean[index], model.variance[min(index, len(model.variance) - 1)])
        return Slot(belief, self.task.available[index], self.prior.mcs, self.prior.utility)

    def observe(self) -> np.ndarray:
        """(B, size), in an array of the caller's own."""
        slot, self._unseen = self._unseen, None
        if slot is None or slot.model is not self._model:
            model, weights = self.model, self._observed_weights
            return observe(self.layout, self.even_power, model.mean, model.variance, weights, self._flat_state())
        if self.layout.fields or self._is_users_task:
            slot.observation[:, self.layout.size - self.layout.n_state :] = self._flat_state()
        return slot.observation

    def _flat_state(self) -> np.ndarray:
        task, state = self.task, self._state()
        if task.is_sequential:
            state = {"time_left": np.full(self.n_envs, task.slots_left / self.settings.horizon), **state}
        if self._is_users_task:
            state = checked_state(state, self.layout, self.n_envs)
        return self.layout.flat_state(state, self.n_envs)

    def require_episode(self) -> None:
        if self._model is None or self.is_over:
            raise ResetNeeded("no episode is under way: call reset()")

    def decode(self, entries: np.ndarray) -> np.ndarray:
        self.require_episode()
        return self.actions.decode(entries, self.task.available, self.task.slots_left)

    def step(self, entries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Play checked actions. Returns the rewards, and what reward="expected" would have paid."""
        parts, channel, task = self.decode(entries), self.fading.state, self.task
        model = self.scored_for(parts)
        paid = earned = earnings(model, parts)
        decoded, mode = None, "ack" if self.is_blinded else self.settings.reward
        if self._draws_decoding:
            # Every part gets a draw, used or not, so that later draws do not depend on the action.
            draws = np.array([generator.random(parts.shape[1:3]) for generator in self._decoders])
            decoded = decoded_parts(self.truth_for(channel, parts), parts, draws)
            if mode == "ack":
                paid = acknowledged(model, parts, decoded)
            self._estimator.tell(parts, decoded)
        if mode == "realized":
            paid = earnings(self.truth_for(channel, parts), parts)
        rewards = task.settle(Outcome(parts, earned, paid, decoded))
        expected, reward = checked_rewards(rewards, self.layout, self.n_envs) if self._is_users_task else rewards
        if task.is_sequential:
            task.slots_left -= 1
        self._finish(Played(model, parts, channel, expected, decoded, task.script, task.reward_by_user))
        return reward, reward if self.is_blinded else expected

    def _finish(self, played: Played) -> None:
        """Keep the slot that was played, and move on to the next."""
        self.last_played = played
        self.n_played += 1
        for journal in self._journals:
            journal.append(copy.copy(self))
        self.advance()

    def goodput_by_user(self, played: Played) -> np.ndarray:
        """(B, users) expected, per subchannel."""
        return earnings(goodput_model(played.model), played.parts) / self.layout.n_subchannels

    def credit(self) -> Credit:
        """For the slot that was just played."""
        played = self.last_played
        return priced_shares(played.model, played.parts, played.expected, played.by_user)

    def info(self) -> dict[str, np.ndarray]:
        """The entries that the keyword `info` asks for, about the slot that was just played."""
        if not self.settings.info:
            return {}
        sources = self._info_sources()
        entries = {name: sources[name](self.last_played) for name in self.settings.info}
        if self.is_blinded:
            heard = self.task.heard_info()
            return {name: heard.get(name, np.zeros_like(entry)) for name, entry in entries.items()}
        return entries

    def _info_sources(self) -> dict[str, Callable[[Played], np.ndarray]]:
        return {
            "user_goodput": self.goodput_by_user,
            "subchannel_utility": lambda played: values_and_returns(played.model, played.parts)[0].sum(axis=2),
            **self.task.extra_info(),
        }
