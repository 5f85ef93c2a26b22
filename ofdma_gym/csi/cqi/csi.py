"""The CSI that a 5G base station has: its keywords, its fields and its IDs."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np

from ofdma_gym import checks
from ofdma_gym.csi.acks.csi import Acks
from ofdma_gym.csi.acks.memory import LAST_OUTCOME, LAST_USER
from ofdma_gym.csi.cqi import strip
from ofdma_gym.csi.cqi.reports import N_KEPT, Reports, Schedule
from ofdma_gym.kernels.jit import kernel
from ofdma_gym.nr.adaptation import N_CQI
from ofdma_gym.nr.cell import CELL
from ofdma_gym.simulation.observations import Axes, Observer
from ofdma_gym.simulation.part import Implied, Preset, Scene

DB_PER_UNIT = 20  # of an observed SINR or offset, as in the gains
_LONGEST_PERIOD, _LONGEST_DELAY = 320, 100  # slots
_ACK_DB, _NAK_DB, _LARGEST_OFFSET_DB = 0.5 / 9, -0.5, 20  # `outcome_offset` comes to rest at an error rate of 0.1


@kernel
def _step_offsets(report: np.ndarray, offset_db: np.ndarray) -> None:
    """Move the offset of each user whose block's outcome is in the latest report."""
    n_envs, n_users = offset_db.shape
    steps = np.zeros(n_users)
    for b in range(n_envs):
        for n in range(report.shape[2]):
            if report[LAST_OUTCOME, b, n, 0] != 0:
                user = int(report[LAST_USER, b, n, 0] * n_users)
                steps[user] = _ACK_DB if report[LAST_OUTCOME, b, n, 0] > 0 else _NAK_DB
        for k in range(n_users):
            offset_db[b, k] = min(max(offset_db[b, k] + steps[k], -_LARGEST_OFFSET_DB), _LARGEST_OFFSET_DB)
            steps[k] = 0.0


class CQI(Acks):
    """Each user reports a wideband CQI and subband offsets, now and then, and outcomes come late. A genie scores it."""

    @dataclass(frozen=True)
    class Keywords(Acks.Keywords):
        feedback_delay: Annotated[int, "slots before an acknowledgement arrives."] = 4
        cqi_period: Annotated[int, "slots between a user's reports."] = 10
        cqi_delay: Annotated[int, "slots from a measurement until its report can be used."] = 4
        cqi_error_db: Annotated[float, "the standard deviation of a subband's measured SINR."] = 1.0

        def __post_init__(self) -> None:
            super().__post_init__()
            object.__setattr__(self, "cqi_period", checks.integer("cqi_period", self.cqi_period, 1, _LONGEST_PERIOD))
            object.__setattr__(self, "cqi_delay", checks.integer("cqi_delay", self.cqi_delay, 0, _LONGEST_DELAY))
            object.__setattr__(self, "cqi_error_db", checks.number("cqi_error_db", self.cqi_error_db, 0, 20))

    estimator: Reports
    presets: ClassVar[dict[str, Preset]] = {
        "OFDMA-SRA-5G-CQI-v0": Preset(
            "A 5G cell that has only CQI reports and acknowledgements", CELL | {"csi": "cqi", "task": "fair"}
        ),
        "OFDMA-SRA-5G-XR-v0": Preset(
            "Video frames in that cell, with retransmissions",
            CELL
            | {"csi": "cqi", "task": "traffic", "horizon": 200}
            | {"traffic": "xr", "load": 0.2, "pay_for": "packets", "buffer_bits": 8e6},
        ),
    }

    @classmethod
    def implied_keywords(cls, keywords: Mapping[str, Any]) -> dict[str, Implied]:
        if keywords.get("link") != "nr":
            raise ValueError(
                "csi='cqi' needs link='nr' and one cell, since a CQI names the highest MCS at which one transport "
                "block over a band would be decoded, and the paper's link has a codeword and a power on each subchannel"
            )
        reports = "the users measure the channel and report it: see cqi_delay, cqi_period and cqi_error_db"
        absent = {"estimator": None, "pilot_snr_db": None, "csi_delay": 0, "pilot_period": 1}
        return {name: Implied(value, reports) for name, value in absent.items()}

    def _least_delay(self) -> int:
        return min(self.keywords.feedback_delay, self.keywords.cqi_delay)

    def _make_estimator(self) -> Reports:
        assert self.link.carrier
        schedule = Schedule(self.keywords.cqi_period, self.keywords.cqi_delay, self.keywords.cqi_error_db)
        return Reports(self.link, self.link.carrier, self.genie, schedule)

    def numbers_kept(self) -> int:
        return super().numbers_kept() + self.link.n_subchannels * self.link.n_users * (N_KEPT + self.keywords.cqi_delay)

    def begin(self, generators: Sequence[np.random.Generator], observer: Observer | None) -> None:
        super().begin(generators, observer)
        self._offset_db = np.zeros((len(generators), self.link.n_users))

    def tell(self, parts: np.ndarray, decoded: np.ndarray) -> None:
        super().tell(parts, decoded)
        _step_offsets(self._report, self._offset_db)

    def fields(self) -> dict[str, Axes]:
        return {
            "cqi": ("users", N_KEPT),
            "subband_offset": ("subchannels", "users", N_KEPT),
            "cqi_age": ("users",),
            "average_sinr": ("users",),
            "outcome_offset": ("users",),
            **super().fields(),
        }

    def state(self) -> dict[str, np.ndarray]:
        reports, oldest = self.estimator, self.keywords.cqi_delay + self.keywords.cqi_period
        return {
            "cqi": reports.wideband / (N_CQI - 1),
            "subband_offset": reports.offsets / 2,
            "cqi_age": (reports.ages[None] / oldest).repeat(len(self._offset_db), axis=0),
            "average_sinr": reports.average_db / DB_PER_UNIT,
            "outcome_offset": self._offset_db / DB_PER_UNIT,
            **super().state(),
        }

    def draw(self, scene: Scene, index: int, width: int) -> np.ndarray:
        return np.concatenate([super().draw(scene, index, width), strip.as_pixels(self._shown(scene, index), width)])

    def describe(self, scene: Scene, index: int) -> list[str]:
        return [*super().describe(scene, index), *strip.as_lines(self._shown(scene, index))]

    def _shown(self, scene: Scene, index: int) -> strip.Shown:
        reports, gain = self.estimator, self.belief.mean[index]
        frame = dataclasses.replace(scene.frame, mean=gain, variance=np.zeros_like(gain))
        return strip.Shown(frame, reports.wideband[index, :, 0], reports.offsets[index, :, :, 0], reports.ages)
