"""The slot task and its IDs."""

from typing import ClassVar

from ofdma_gym.simulation.part import Preset
from ofdma_gym.simulation.task import Task


class SlotTask(Task):
    """The paper's problem: every slot has the same budget, and nothing carries over."""

    presets: ClassVar[dict[str, Preset]] = {
        "OFDMA-SRA-v0": Preset("The paper's setting", {}),
        "OFDMA-SRA-Shared-v0": Preset("Subchannels may be shared in time", {"sharing": True}),
        "OFDMA-SRA-Small-v0": Preset("Small enough for a stock MLP", {"n_subchannels": 6, "n_users": 4}),
        "OFDMA-SRA-LowSNR-v0": Preset("At -10 dB, where power matters most", {"snr_db": -10.0}),
        "OFDMA-SRA-Pricing-v0": Preset(
            "Two classes of user, and a concave utility",
            {"utility": "exponential", "weights": [0.85] * 8 + [1.0] * 8, "snr_db": 0.0},
        ),
        "OFDMA-SRA-NR-v0": Preset(
            "5G NR's MCSs, a cell, and stale pilots",
            {
                "n_subchannels": 52,
                "mcs": "nr",
                "snr_db": -10.0,
                "delay_profile": "TDL-C",
                "cell_radius_m": 250.0,
                "speed_kmh": 10.0,
                "csi_delay": 2,
                "pilot_period": 2,
            },
        ),
    }
