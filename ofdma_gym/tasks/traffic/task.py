"""The traffic task: its keywords, its IDs, and how an episode's packets are drawn and served."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np

from ofdma_gym import checks
from ofdma_gym.kernels.model import GOODPUT, USER
from ofdma_gym.kernels.slots import NATS_PER_UNIT
from ofdma_gym.simulation.csi import CSI
from ofdma_gym.simulation.link import Link
from ofdma_gym.simulation.observations import Axes
from ofdma_gym.simulation.part import Preset, Scene
from ofdma_gym.simulation.played import Played
from ofdma_gym.simulation.settings import Settings
from ofdma_gym.simulation.task import Outcome, Task
from ofdma_gym.tasks.traffic import queues, strip
from ofdma_gym.tasks.traffic.classes import read_classes
from ofdma_gym.tasks.traffic.flights import Flights
from ofdma_gym.tasks.traffic.presets import PRESETS
from ofdma_gym.tasks.traffic.sources import MAX_PACKETS, Arrivals, Replay

MAX_BATCH_PACKETS = 2**25  # in one episode of all a vector env's environments: about 2 GB while they are sorted
_TOTALS = ("arrived", "delivered", "dropped", "queued")


class TrafficTask(Task):
    """Each user has a queue of packets with deadlines, and only what arrives in time pays.

    A reward is the value of what was delivered, per subchannel and channel use.

    Attributes:
        classes: those of the keyword `traffic` that have a user.
        class_of: (K,) each user's index in `classes`.
        rules: each user's deadline and value, the buffer, and what is paid for.
        unit_bits: what a subchannel carries in a slot, at one bit a channel use.
        script: the episode's `Packets`.
        queues: their state.
        flights: the bits that await their acknowledgement, where the queues follow those.
        paid_bits: (B, K) what the last slot was paid for.
    """

    @dataclass(frozen=True)
    class Keywords:
        traffic: Annotated[Any, 'a kind such as "voice", a packet trace, a function, or a list of them.'] = "video"
        load: Annotated[float, "a factor on the size of every packet."] = 1.0
        pay_for: Annotated[str, '"bits", or "packets", which pay only once they are whole.'] = "bits"
        buffer_bits: Annotated[float | None, "the size of each user's queue. None is no limit."] = None

        def __post_init__(self) -> None:
            object.__setattr__(self, "load", checks.number("load", self.load, 1e-6, 1e6))
            checks.choice("pay_for", self.pay_for, ("bits", "packets"))
            if self.buffer_bits is not None:
                object.__setattr__(self, "buffer_bits", checks.number("buffer_bits", self.buffer_bits, 1, 1e30))

    is_sequential = awaits_acks = True
    presets: ClassVar[dict[str, Preset]] = PRESETS
    flights: Flights | None = None
    _state: dict[str, np.ndarray] | None = None  # where settling the last slot has left it

    def __init__(self, settings: Settings, n_subchannels: int, n_users: int, power: float) -> None:
        super().__init__(settings, n_subchannels, n_users, power)
        classes = read_classes(self.keywords.traffic, settings.trace_span or "train", settings.trace_split)
        self.class_of = np.resize(np.arange(len(classes)).repeat([one.users for one in classes]), n_users)
        self.classes = classes[: self.class_of.max() + 1]
        if unused := [one.name for one in classes[len(self.classes) :]]:
            warnings.warn(f"with {n_users} users, none is left for the traffic {', '.join(unused)}", stacklevel=2)
        self._members = [np.flatnonzero(self.class_of == index) for index in range(len(self.classes))]
        self.unit_bits = settings.subchannel_spacing_khz * settings.slot_ms
        self._duration_ms = settings.horizon * settings.slot_ms
        self._usual_packets = sum(self.classes[i].source.usual_packets(self._duration_ms) for i in self.class_of)
        _check_count(self._usual_packets, 1)
        self.rules = queues.Rules(
            lifetime=np.array([self._lifetime(one.name, one.deadline_ms) for one in self.classes])[self.class_of],
            value=np.array([one.value for one in self.classes])[self.class_of],
            buffer_bits=self.keywords.buffer_bits or math.inf,
            whole_packets=self.keywords.pay_for == "packets",
        )
        self._constant_state = {
            "value": self.rules.value / self.rules.value.max(),
            "deadline": np.log1p(self.rules.lifetime) / NATS_PER_UNIT,
        }

    def _lifetime(self, name: str, deadline_ms: float) -> int:
        slot_ms = self.settings.slot_ms
        slots = math.floor(deadline_ms / slot_ms * (1 + 1e-12))  # 0.3 / 0.1 is just under 3
        if slots < 1:
            raise ValueError(f"the traffic {name} has deadline_ms={deadline_ms:g}, less than a slot of {slot_ms:g} ms")
        return slots

    def traces(self) -> list[dict[str, Any]]:
        return [{"file": one.name, **one.source.summary} for one in self.classes if isinstance(one.source, Replay)]

    @property
    def now(self) -> int:
        """The slot that the next action is for, counted from 0."""
        return self.settings.horizon - self.slots_left

    def connect_to(self, link: Link, csi: CSI) -> None:
        self._link, self._outcome_delay, prior = link, csi.outcome_delay, link.prior.model
        if prior.kind != GOODPUT or (prior.weights != 1).any():
            raise ValueError(
                "the traffic task pays for bits, so it needs utility='goodput' and no weights: give each class a value"
            )

    def fields(self) -> dict[str, Axes]:
        per_user: dict[str, Axes] = dict.fromkeys([*queues.SUMMARY_FIELDS, *self._constant_state], ("users",))
        in_flight: dict[str, Axes] = {"in_flight": ("users",)} if self._outcome_delay else {}
        return {"backlog": ("users", queues.N_BINS), **per_user, **in_flight}

    def reset(self) -> None:
        self.script = self._draw_packets()
        self.queues = queues.open_queues(self.script, self.rules)
        self.paid_bits = np.zeros((self.n_envs, self.n_users))
        self._state = None
        if self._outcome_delay:
            self.flights = Flights(self.script, self.rules, self.queues, self._outcome_delay)

    def _draw_packets(self) -> queues.Packets:
        _check_count(self._usual_packets, self.n_envs)
        drawn: list[Arrivals] = []
        total = 0
        for env, generator in enumerate(self.generators):
            before = total
            for one, members in zip(self.classes, self._members, strict=True):
                user, ms, bits = one.source.draw(generator, len(members), self._duration_ms)
                drawn.append(Arrivals(members[user] + env * self.n_users, ms, bits))
                total += len(ms)
            _check_count(total - before, 1)  # a trace's burst, or a function, can be far above the usual number
            _check_count(total / (env + 1), env + 1)
        queue, ms, bits = map(np.concatenate, zip(*drawn, strict=True))
        slot = np.floor(ms / self.settings.slot_ms)
        inside = np.flatnonzero((slot >= 0) & (slot < self.settings.horizon) & (bits > 0))
        order = inside[np.lexsort((ms[inside], queue[inside]))]
        starts = np.searchsorted(queue[order], np.arange(self.n_envs * self.n_users + 1))
        return queues.Packets(starts, slot[order].astype(np.int64), self.keywords.load * bits[order])

    def settle(self, outcome: Outcome) -> tuple[np.ndarray, np.ndarray]:
        """The queues follow the acknowledgements, or else the reward mode. Both rewards are what they delivered."""
        if self.flights is None:
            episodes = tuple(self.script), tuple(self.rules), tuple(self.queues)
            observed = queues.blank_observation(self.n_envs, self.n_users)
            self.paid_bits = queues.play(episodes, self.now, self.unit_bits, outcome.paid, *observed)
            self._state = self._named(*observed)
        else:
            self.paid_bits = self._transmit(self.flights, outcome).reshape(self.n_envs, self.n_users)
        by_user, reward = np.empty((self.n_envs, self.n_users)), np.empty(self.n_envs)
        queues.worth_of(self.paid_bits, self.rules.value, self.n_subchannels * self.unit_bits, by_user, reward)
        self.reward_by_user = self.paid_by_user = by_user
        return reward, reward.copy()

    def _transmit(self, flights: Flights, outcome: Outcome) -> np.ndarray:
        assert outcome.decoded is not None
        queue = outcome.parts[..., USER].astype(np.int64) + self.n_users * np.arange(self.n_envs)[:, None, None]
        sizes = self.unit_bits * self._link.payloads(outcome.parts)
        paid = flights.exchange(self.now, queue.ravel(), sizes.ravel(), outcome.decoded.ravel())
        self.resent = flights.resent.reshape(self.n_envs, self.n_users)
        if self.slots_left == 1:
            self._state = self._state_at(self.now + 1)  # before the outcomes still in flight are settled
            paid += flights.land_all(self.now)
        return paid

    def state(self) -> dict[str, np.ndarray]:
        return self._state or self._state_at(self.now)

    def _state_at(self, now: int) -> dict[str, np.ndarray]:
        observed = queues.blank_observation(self.n_envs, self.n_users)
        queues.observe(self.script, self.rules, self.queues, now, self.unit_bits, *observed)
        state = self._named(*observed)
        if self.flights is not None:
            state["in_flight"] = np.log1p(self.total("in_flight") / self.unit_bits) / NATS_PER_UNIT
        return state

    def _named(self, bins: np.ndarray, summary: np.ndarray) -> dict[str, np.ndarray]:
        state = {"backlog": bins}
        for index, name in enumerate(queues.SUMMARY_FIELDS):
            state[name] = summary[index]
        for name, values in self._constant_state.items():
            state[name] = values[None] if self.n_envs == 1 else values[None].repeat(self.n_envs, axis=0)
        return state

    def total(self, name: str) -> np.ndarray:
        """(B, K) the bits that have arrived, been delivered or been dropped so far, or are queued or in flight."""
        bits = getattr(self.flights if name == "in_flight" else self.queues, name)
        return bits.reshape(self.n_envs, self.n_users).copy()

    def extra_info(self) -> dict[str, Callable[[Played], np.ndarray]]:
        def reader(name: str) -> Callable[[Played], np.ndarray]:
            return lambda _: self.total(name)

        return {f"{name}_bits": reader(name) for name in _TOTALS + ("in_flight",) * bool(self._outcome_delay)}

    def heard_info(self) -> dict[str, np.ndarray]:
        return {f"{name}_bits": self.total(name) for name in (*_TOTALS, "in_flight")}

    def draw(self, scene: Scene, index: int, width: int) -> np.ndarray:
        return strip.as_pixels(self._shown(index), width)

    def describe(self, scene: Scene, index: int) -> list[str]:
        return strip.as_lines(self._shown(index))

    def _shown(self, index: int) -> strip.Shown:
        count, state = min(self.n_users, strip.MOST_USERS), self.queues
        first, urgent = index * self.n_users, np.zeros(count)
        for user, lifetime in enumerate(self.rules.lifetime[:count]):
            waiting = slice(state.head[first + user], state.tail[first + user])
            is_urgent = self.script.slot[waiting] + lifetime - self.now <= max(strip.URGENT * lifetime, 1)
            urgent[user] = state.unsent[waiting][is_urgent & (state.fate[waiting] == queues.PENDING)].sum()
        names = [ascii(self.classes[i].name)[1:-1] for i in self.class_of[:count]]
        users = slice(first, first + count)
        totals = state.queued[users], urgent, state.delivered[users], state.dropped[users]
        return strip.Shown(names, *totals, self.unit_bits, self.n_users)


def _check_count(packets_each: float, n_envs: int) -> None:
    if packets_each > MAX_PACKETS:
        raise ValueError(f"this traffic has {packets_each:,.0f} packets an episode, past the limit of {MAX_PACKETS:,}")
    if packets_each * n_envs > MAX_BATCH_PACKETS:
        raise ValueError(
            f"num_envs={n_envs}, each with {packets_each:,.0f} packets an episode, is past the limit of "
            f"{MAX_BATCH_PACKETS:,} packets in a batch"
        )
