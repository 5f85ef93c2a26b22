"""The cell of the 5G IDs, whatever their CSI and their task."""

CELL = {
    "link": "nr",
    "n_users": 8,
    "snr_db": 10.0,
    "cell_radius_m": 250.0,
    "shadowing_db": 4.0,
    "delay_profile": "TDL-C",
    "delay_spread_ns": 100.0,
    "speed_kmh": 19.66,  # a correlation of 0.99 from one slot to the next
}
