"""A frame as plain ASCII text, with a line for each subchannel that is shown."""

import numpy as np

from ofdma_gym.rendering.frame import Frame

SHADES = ".:-=+*#%@"
MOST_USERS = 64
_PART_HEADING = "user MCS  power/even"


def as_text(frame: Frame) -> str:
    shown, n_users = frame.shown_subchannels(), frame.mean.shape[1]
    shades = frame.shades(shown, MOST_USERS, len(SHADES))
    beliefs = np.frombuffer(SHADES.encode(), np.uint8)[shades]
    users = f"users 0-{n_users - 1}"
    width = max(beliefs.shape[1], len(users))
    heading, choices = "", [""] * len(shown)
    if frame.parts is not None:
        heading = " | ".join([f"{_PART_HEADING}    share"] * 2) if frame.sharing else _PART_HEADING
        choices = [_choice(frame, parts) for parts in frame.parts[shown].tolist()]
    low, high = frame.snr_range
    lines = [
        ", ".join([frame.title, *(f"{name} {fraction:.0%}" for name, fraction in frame.gauges.items())]),
        f"expected SNR at even power: {low} dB {SHADES} {high} dB",
        f"subchannel  {users:{width}}  {heading}",
        *(f"{n:10}  {beliefs[i].tobytes().decode():{width}}  {choices[i]}" for i, n in enumerate(shown)),
    ]
    if len(shown) < len(frame.mean):
        lines.append(f"each line shows one of a group: there are {len(frame.mean)} subchannels")
    return "".join(line.rstrip() + "\n" for line in lines)


def _choice(frame: Frame, parts: list[list[float]]) -> str:
    used = [
        f"{user:4.0f} {mcs:3.0f} {power / frame.even_power:11.3g}" + (f" {share:8.3g}" if frame.sharing else "")
        for user, mcs, share, power in parts
        if share > 0
    ]
    return " | ".join(used) or "idle"
