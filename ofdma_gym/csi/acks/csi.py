"""The CSI under which a scheduler must explore: it hears only whether its own codewords were decoded."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np

from ofdma_gym import checks
from ofdma_gym.csi.acks import strip
from ofdma_gym.csi.acks.memory import LAST_OUTCOME, MEMORY_FIELDS, REPORT_FIELDS, hear
from ofdma_gym.limits import MAX_HORIZON
from ofdma_gym.radio.estimators import Belief, Estimator, perfect_belief
from ofdma_gym.radio.genie import DelayedPilots, Genie, NoPilots
from ofdma_gym.simulation.csi import CSI
from ofdma_gym.simulation.link import Link
from ofdma_gym.simulation.observations import Axes, Observer
from ofdma_gym.simulation.part import Implied, Preset, Scene
from ofdma_gym.simulation.played import Played
from ofdma_gym.simulation.settings import Settings

_LONGEST_DELAY = 100  # slots
_MOST_MEMORIES = 8


class Acks(CSI):
    """The scheduler hears ACKs and NAKs of its own codewords, late. A genie's belief scores it.

    Attributes:
        genie_delay: how many slots ago the genie knows the channel. It is 0 for a trace or a channel of the user's own,
            which need not be Markov, so that only perfect CSI is sure to know more than the agent.
    """

    @dataclass(frozen=True)
    class Keywords:
        feedback_delay: Annotated[int, "slots before an acknowledgement arrives."] = 1
        memory_half_lives: Annotated[tuple[float, ...], "in slots, of the observed counts of outcomes."] = (2.0, 10.0)

        def __post_init__(self) -> None:
            delay = checks.integer("feedback_delay", self.feedback_delay, 1, _LONGEST_DELAY)
            half_lives = checks.real_array("memory_half_lives", self.memory_half_lives, 0.1, MAX_HORIZON)
            if half_lives.ndim != 1 or len(half_lives) > _MOST_MEMORIES:
                raise ValueError(
                    f"memory_half_lives must be a list of 1 to {_MOST_MEMORIES} numbers of slots, such as [2, 10]"
                )
            object.__setattr__(self, "feedback_delay", delay)
            object.__setattr__(self, "memory_half_lives", tuple(half_lives.tolist()))

    is_sequential = listens = True
    presets: ClassVar[dict[str, Preset]] = {
        "OFDMA-SRA-Feedback-v0": Preset(
            "No pilots, only acknowledgements",
            {
                "task": "feedback",
                "n_subchannels": 8,
                "n_users": 4,
                "speed_kmh": 9.83,  # a correlation of 0.99 from one slot to the next
                "pilot_snr_db": None,  # there are no pilots until `csi_delay` is set
            },
        )
    }

    @classmethod
    def implied_keywords(cls, keywords: Mapping[str, Any]) -> dict[str, Implied]:
        no_estimator = (
            "an estimator is shown the present channel, so the agent could know more than the genie that bounds it. "
            "Keep your estimate in the agent"
        )
        implied = {"estimator": Implied(None, no_estimator)}
        if keywords.get("csi_delay"):
            return implied
        no_pilots = (
            "with pilots at csi_delay=0, the agent could know more than the genie, which sees the channel "
            "feedback_delay slots late. Set csi_delay to at least that"
        )
        return implied | {"pilot_snr_db": Implied(None, no_pilots), "pilot_period": Implied(1, no_pilots)}

    def __init__(self, settings: Settings, link: Link) -> None:
        super().__init__(settings, link)
        self.keywords, self.outcome_delay = settings.csi_keywords, settings.csi_keywords.feedback_delay
        self.genie_delay = self._least_delay() if link.fading.is_markov else 0
        self.genie = Genie(link.fading, self.genie_delay)
        self.estimator = self._make_estimator()
        self.is_flat = self.estimator.is_flat
        self._kept = 0.5 ** (1 / np.array(self.keywords.memory_half_lives))

    def _least_delay(self) -> int:
        """Of all that the agent hears."""
        return self.keywords.feedback_delay

    def _make_estimator(self) -> Estimator:
        settings, fading, delay = self.settings, self.link.fading, self.keywords.feedback_delay
        if not settings.csi_delay:
            return NoPilots(fading, self.genie, self.genie_delay)
        if settings.csi_delay < delay:
            raise ValueError(
                f"with pilots at csi_delay={settings.csi_delay}, the agent could know more than the genie, which sees "
                f"the channel feedback_delay={delay} slots late. Set csi_delay to at least {delay}, or to 0 for none."
            )
        return DelayedPilots(fading, self.genie, settings.pilot_snr_db, settings.csi_delay, settings.pilot_period)

    def numbers_kept(self) -> int:
        n_subchannels, n_memories = self.link.n_subchannels, len(MEMORY_FIELDS) * len(self._kept)
        return super().numbers_kept() + n_subchannels * (
            n_memories * self.link.n_users + 8 * self.keywords.feedback_delay
        )

    def begin(self, generators: Sequence[np.random.Generator], observer: Observer | None) -> None:
        shape = len(generators), self.link.n_subchannels
        self._report = np.zeros((len(REPORT_FIELDS), *shape, 2))
        self._memory = np.zeros((len(MEMORY_FIELDS), *shape, self.link.n_users, len(self._kept)))
        self._in_transit: deque[tuple[np.ndarray, np.ndarray]] = deque()
        self.estimator.reset(generators)
        self.belief = self.estimator.estimate()

    def advance(self) -> None:
        self.link.fading.advance()
        self.belief = self.estimator.estimate()

    def genies_belief(self) -> Belief:
        return self.genie.belief()

    def informed_belief(self) -> Belief | None:
        return self.genie.belief() if self.genie_delay else None

    def tell(self, parts: np.ndarray, decoded: np.ndarray) -> None:
        self._in_transit.append((parts, decoded))
        if len(self._in_transit) == self.outcome_delay:
            mcs, even_power = self.link.prior.model.mcs, self.link.even_power
            hear(*self._in_transit.popleft(), mcs, even_power, self._kept, self._report, self._memory)

    def fields(self) -> dict[str, Axes]:
        remembered = dict.fromkeys(MEMORY_FIELDS, ("subchannels", "users", len(self._kept)))
        if self.settings.sharing:
            return {**dict.fromkeys(REPORT_FIELDS, ("subchannels", 2)), **remembered}
        return {**{name: ("subchannels",) for name in REPORT_FIELDS if name != "last_share"}, **remembered}

    def state(self) -> dict[str, np.ndarray]:
        report = self._report if self.settings.sharing else self._report[:-1, :, :, 0]  # every share is then 0 or 1
        state = {REPORT_FIELDS[i]: report[i] for i in range(len(report))}  # twice as quick as iterating over an array
        return state | {name: self._memory[i] for i, name in enumerate(MEMORY_FIELDS)}

    def _true_gain(self, channel: np.ndarray) -> np.ndarray:
        """(B, N, K) from each user's own base station."""
        return self.link.seen(self.link.slots(perfect_belief(self.link.fading, channel), 0)).mean

    def extra_info(self) -> dict[str, Callable[[Played], np.ndarray]]:
        return {
            "true_gain": lambda played: self._true_gain(played.channel),
            "genie_gain": lambda played: self.link.seen(played.slots).mean.copy(),
            "decoded": lambda played: np.array(played.decoded),
        }

    def heard_info(self) -> dict[str, np.ndarray]:
        return {"decoded": self._report[LAST_OUTCOME] > 0}

    def early_info(self) -> tuple[str, ...]:
        return ("true_gain", "decoded") if self.genie_delay > 1 else ()

    def draw(self, scene: Scene, index: int, width: int) -> np.ndarray:
        return strip.as_pixels(*strip.true_slot(scene, index, self._true_gain), width)

    def describe(self, scene: Scene, index: int) -> list[str]:
        return strip.as_lines(*strip.true_slot(scene, index, self._true_gain))
