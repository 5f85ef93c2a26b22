"""The paper's problem. Every slot has the same budget, and nothing carries over."""

from typing import Any, ClassVar

from ofdma_gym.simulation.task import Task


class SlotTask(Task):
    presets: ClassVar[dict[str, dict[str, Any]]] = {
        "OFDMA-SRA-v0": {},
        "OFDMA-SRA-Shared-v0": {"sharing": True},
        "OFDMA-SRA-Small-v0": {"n_subchannels": 6, "n_users": 4},
        "OFDMA-SRA-LowSNR-v0": {"snr_db": -10.0},
        "OFDMA-SRA-Pricing-v0": {"utility": "exponential", "weights": [0.85] * 8 + [1.0] * 8, "snr_db": 0.0},
        "OFDMA-SRA-NR-v0": {
            "n_subchannels": 52,
            "mcs": "nr",
            "snr_db": -10.0,
            "delay_profile": "TDL-C",
            "cell_radius_m": 250.0,
            "speed_kmh": 10.0,
            "csi_delay": 2,
            "pilot_period": 2,
        },
    }


TASK = SlotTask
