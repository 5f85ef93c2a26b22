"""The values of `trace_axes` that fit a stored shape, for a message to offer."""

import itertools
import math
from collections.abc import Iterator

from ofdma_gym.limits import MAX_SUBCHANNELS, MAX_USERS

COMPLEX = "complex"  # an axis of two, with the real and then the imaginary part
_MOST_SPLITS = 6

Shape = tuple[int, ...]


def readings(shape: Shape) -> dict[str, Shape]:
    """Each with the trace's shape that it gives, the likelier first. All are within the limits, and have 2 slots."""
    found = {}
    if len(shape) > 2 and shape[-1] == 2:
        found = {f"{axes},{COMPLEX}": trace for axes, trace in readings(shape[:-1]).items()}
        found = dict(itertools.islice(found.items(), 2 * _MOST_SPLITS if len(shape) == 3 else 2))
    for axes, trace in _candidates(shape):
        if trace[0] > 1 and trace[1] <= MAX_SUBCHANNELS and trace[2] <= MAX_USERS:
            found.setdefault(",".join(axes), trace)
    return found


def _candidates(shape: Shape) -> Iterator[tuple[list[str], Shape]]:
    if len(shape) == 2:
        rows, width = shape
        yield ["slots", "subchannels"], (rows, width, 1)
        yield ["slots", "users"], (rows, 1, width)
        for n_users in [count for count in range(2, min(width, MAX_USERS)) if width % count == 0][:_MOST_SPLITS]:
            yield ["slots", f"subchannels*users={n_users}"], (rows, width // n_users, n_users)
            yield ["slots", f"users={n_users}*subchannels"], (rows, width // n_users, n_users)
        yield ["subchannels", "slots"], (width, rows, 1)
        return
    long = [axis for axis, size in enumerate(shape) if size > 1] or [0]
    roles = ("slots", "subchannels", "users")
    if len(long) <= 3:
        orders = list(itertools.permutations(roles[: len(long)]))
    else:  # slots first with antennas last; Sionna's order; and antennas first
        extra = len(long) - 3
        orders = [
            ("slots", "subchannels", *["users"] * (1 + extra)),
            ("slots", "subchannels", "users", *["0"] * extra),
            ("slots", "users", *["0"] * (extra - 1), "slots", "subchannels"),
            ("slots", *["users"] * (1 + extra), "subchannels"),
        ]
    for order in orders:
        axes = [dict(zip(long, order, strict=True)).get(axis, "0") for axis in range(len(shape))]
        yield (
            axes,
            tuple(math.prod(size for size, name in zip(shape, axes, strict=True) if name == role) for role in roles),
        )
