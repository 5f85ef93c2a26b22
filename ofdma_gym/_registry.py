"""The registered IDs. Anything that changes an ID's results needs a new version of it."""

from typing import Any

import gymnasium as gym

EPISODE_SLOTS = 100

_PRESETS: dict[str, dict[str, Any]] = {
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
    "OFDMA-SRA-Budget-v0": {
        "task": "budget",
        "n_subchannels": 8,
        "n_users": 2,
        "n_taps": 1,
        "snr_db": -5.0,
        "pilot_snr_db": 0.0,
        "speed_kmh": 30.0,
    },
    "OFDMA-SRA-Fair-v0": {
        "task": "fair",
        "n_subchannels": 12,
        "n_users": 6,
        "snr_db": 5.0,
        "pilot_snr_db": 0.0,
        "cell_radius_m": 250.0,
        "shadowing_db": 4.0,
        "speed_kmh": 30.0,
    },
}
ENV_IDS = tuple(_PRESETS)


def register() -> None:
    for env_id, keywords in _PRESETS.items():
        gym.register(
            env_id,
            entry_point="ofdma_gym.envs:OFDMAEnv",
            vector_entry_point="ofdma_gym.envs:OFDMAVectorEnv",
            max_episode_steps=None if "task" in keywords else EPISODE_SLOTS,  # a sequential task ends by itself
            kwargs=keywords,
        )
