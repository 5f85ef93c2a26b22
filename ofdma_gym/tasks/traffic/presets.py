"""The IDs of the traffic task."""

from ofdma_gym.simulation.part import Preset

_CELL = {
    "task": "traffic",
    "n_subchannels": 12,
    "n_users": 8,
    "delay_profile": "TDL-C",
    "cell_radius_m": 250.0,
    "shadowing_db": 4.0,
    "speed_kmh": 30.0,
    "snr_db": 10.0,
    "pilot_snr_db": 10.0,
    "buffer_bits": 8e6,
}

PRESETS: dict[str, Preset] = {
    "OFDMA-SRA-Traffic-v0": Preset(
        "Mixed traffic with deadlines",
        {
            **_CELL,
            "subchannel_spacing_khz": 1440.0,  # 17 MHz in all, as on a 20 MHz carrier
            # An episode lasts 100 ms, so the deadlines are shorter than those of the published models.
            "traffic": [
                {"kind": "xr", "bits": 180_000, "value": 1.0, "users": 4},
                {"kind": "messaging", "bits": 480_000, "period_ms": 50, "deadline_ms": 40, "value": 0.5, "users": 2},
                {"kind": "video", "deadline_ms": 30, "value": 1.0},
                {"kind": "voice", "deadline_ms": 20, "value": 2.0},
            ],
        },
    ),
    "OFDMA-SRA-XR-v0": Preset(
        "Video frames that pay only when whole",
        {
            **_CELL,
            "subchannel_spacing_khz": 7920.0,  # 95 MHz in all, as on a 100 MHz carrier
            "delay_spread_ns": 30.0,
            "traffic": "xr",
            "pay_for": "packets",
        },
    ),
}
