"""The task in which a scheduler must explore: it hears only whether its own codewords were decoded."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ofdma_gym import checks
from ofdma_gym.kernels.model import Model
from ofdma_gym.limits import MAX_BATCH_CELLS, MAX_HORIZON
from ofdma_gym.radio.estimators import Estimator
from ofdma_gym.radio.fading import Fading
from ofdma_gym.simulation.observations import Axes
from ofdma_gym.simulation.task import Outcome, Task
from ofdma_gym.tasks.feedback import strip
from ofdma_gym.tasks.feedback.genie import DelayedPilots, Genie, NoPilots
from ofdma_gym.tasks.feedback.memory import MEMORY_FIELDS, REPORT_FIELDS, hear

if TYPE_CHECKING:
    from ofdma_gym.simulation.batch import Played, Simulation

_LONGEST_DELAY = 100  # slots
_MOST_MEMORIES = 8


class FeedbackTask(Task):
    @dataclass(frozen=True)
    class Keywords:
        feedback_delay: int = 1
        memory_half_lives: tuple[float, ...] = (2.0, 10.0)

        def __post_init__(self) -> None:
            delay = checks.integer("feedback_delay", self.feedback_delay, 1, _LONGEST_DELAY)
            half_lives = checks.real_array("memory_half_lives", self.memory_half_lives, 0.1, MAX_HORIZON)
            if half_lives.ndim != 1 or len(half_lives) > _MOST_MEMORIES:
                raise ValueError(
                    f"memory_half_lives must be a list of 1 to {_MOST_MEMORIES} numbers of slots, such as [2, 10]"
                )
            object.__setattr__(self, "feedback_delay", delay)
            object.__setattr__(self, "memory_half_lives", tuple(half_lives.tolist()))

    is_sequential = True
    sees_decoding = True
    changes_beliefs = True
    hides_channel = True
    presets: ClassVar[dict[str, dict[str, Any]]] = {
        "OFDMA-SRA-Feedback-v0": {
            "task": "feedback",
            "n_subchannels": 8,
            "n_users": 4,
            "speed_kmh": 9.83,  # a correlation of 0.99 from one slot to the next
            "pilot_snr_db": None,  # there are no pilots until `csi_delay` is set
        }
    }

    @property
    def has_pilots(self) -> bool:
        return self.settings.csi_delay > 0

    def make_estimator(self, fading: Fading) -> Estimator:
        self._refuse_what_the_genie_cannot_bound()
        delay = self.keywords.feedback_delay
        self._fading, self._genie = fading, Genie(fading, delay)
        if self.has_pilots:
            return DelayedPilots(fading, self._genie, self.settings)
        return NoPilots(fading, self._genie, delay, (self.n_subchannels, self.n_users))

    def _refuse_what_the_genie_cannot_bound(self) -> None:
        settings, delay = self.settings, self.keywords.feedback_delay
        for name in ("trace", "channel"):
            if getattr(settings, name) is not None:
                raise ValueError(
                    f"the feedback task takes no {name}: its reward and its bound hold only for Markov fading, so it "
                    "needs the simulated channel"
                )
        if settings.estimator is not None:
            raise ValueError(
                "the feedback task takes no estimator: one is shown the present channel, so the agent could know more "
                "than the genie that bounds it. Keep your estimate in the agent."
            )
        asks_for_pilots = self.has_pilots or settings.pilot_snr_db is not None or settings.pilot_period > 1
        if asks_for_pilots and settings.csi_delay < delay:
            raise ValueError(
                f"with pilots at csi_delay={settings.csi_delay}, the agent could know more than the genie, which sees "
                f"the channel feedback_delay={delay} slots late. Set csi_delay to at least {delay}, or for no pilots "
                "set csi_delay=0, pilot_snr_db=None and pilot_period=1."
            )

    def check(self, prior: Model) -> None:
        self._mcs = prior.mcs

    def scored_under(self, belief: Model) -> Model:
        mean, variance = self._genie.belief()
        return belief._replace(mean=mean, variance=variance)

    def fields(self) -> dict[str, Axes]:
        remembered = dict.fromkeys(MEMORY_FIELDS, ("subchannels", "users", len(self.keywords.memory_half_lives)))
        if self.settings.sharing:
            return {**dict.fromkeys(REPORT_FIELDS, ("subchannels", 2)), **remembered}
        return {**{name: ("subchannels",) for name in REPORT_FIELDS if name != "last_share"}, **remembered}

    def reset(self) -> None:
        half_lives = np.array(self.keywords.memory_half_lives)
        memory_shape = len(MEMORY_FIELDS), self.n_envs, self.n_subchannels, self.n_users, len(half_lives)
        in_transit = self.keywords.feedback_delay * self.n_envs * self.n_subchannels * 2 * 4
        if np.prod(memory_shape) + in_transit > MAX_BATCH_CELLS:
            raise ValueError(
                f"the memories and the delayed feedback of {self.n_envs} environments are past the limit of "
                f"{MAX_BATCH_CELLS:,} numbers in a batch: lower num_envs, the sizes or feedback_delay"
            )
        self._kept = 0.5 ** (1 / half_lives)
        self._report = np.zeros((len(REPORT_FIELDS), self.n_envs, self.n_subchannels, 2))
        self._memory = np.zeros(memory_shape)
        self._in_transit: deque[Outcome] = deque()
        self._heard = np.zeros((self.n_envs, self.n_subchannels, 2), bool)

    def settle(self, outcome: Outcome) -> tuple[np.ndarray, np.ndarray]:
        """A sampled reward tells of the channel, so it is paid when its outcome is heard, or else at the last step."""
        self._in_transit.append(outcome)
        due = []
        if len(self._in_transit) == self.keywords.feedback_delay:
            arrived, even_power = self._in_transit.popleft(), self.power / self.n_subchannels
            assert arrived.decoded is not None
            hear(arrived.parts, arrived.decoded, self._mcs, even_power, self._kept, self._report, self._memory)
            due.append(arrived)
            self._heard = arrived.decoded
        if outcome.paid is not outcome.expected:
            due += self._in_transit if self.slots_left == 1 else []
            outcome = outcome._replace(paid=sum((one.paid for one in due), np.zeros_like(outcome.paid)))
        return super().settle(outcome)

    def state(self) -> dict[str, np.ndarray]:
        report = self._report if self.settings.sharing else self._report[:-1, :, :, 0]  # every share is then 0 or 1
        return dict(zip(REPORT_FIELDS, report, strict=False)) | dict(zip(MEMORY_FIELDS, self._memory, strict=True))

    def extra_info(self) -> "dict[str, Callable[[Played], np.ndarray]]":
        return {
            "true_gain": lambda played: self._fading.true_gain(played.channel),
            "genie_gain": lambda played: played.model.mean.copy(),
            "decoded": lambda played: np.array(played.decoded),
        }

    def heard_info(self) -> dict[str, np.ndarray]:
        return {"decoded": self._heard.copy()}

    def early_info(self) -> tuple[str, ...]:
        return ("true_gain", "decoded") if self.keywords.feedback_delay > 1 else ()

    def draw(self, simulation: "Simulation", index: int, width: int) -> np.ndarray:
        return strip.as_pixels(simulation, index, width)

    def describe(self, simulation: "Simulation", index: int) -> list[str]:
        return strip.as_lines(simulation, index)
