"""The actions of the NR link. docs/nr.md gives the format."""

import numpy as np
from gymnasium import spaces

from ofdma_gym.kernels.jit import hot, inlined, kernel
from ofdma_gym.kernels.model import MCS, POWER, SHARE, USER
from ofdma_gym.simulation.action_format import ActionFormat
from ofdma_gym.simulation.observations import Layout, Row

_FAULTS = (
    "",
    "on the NR link a group is not shared in time: its shares must be (1, 0), or (0, 0)",
    "on the NR link a user has one transport block, so all its groups need the same mcs",
    "on the NR link power is flat: each group that is used needs a power of {power:.7g}",
)
_NONE, _SHARED, _MIXED_MCS, _UNEVEN = range(len(_FAULTS))


@hot
def _send(part: np.ndarray, user: int, mcs: int, power: float) -> None:
    part[USER], part[MCS], part[SHARE], part[POWER] = user, mcs, 1.0, power


@kernel
def packed(user: np.ndarray, mcs: np.ndarray, power: float) -> np.ndarray:
    """Packed allocations, from each group's user (B, N), with −1 for none, and each user's MCS (B, K)."""
    parts = np.zeros((len(user), user.shape[1], 2, 4))
    for b in range(len(user)):
        for n in range(user.shape[1]):
            if user[b, n] >= mcs.shape[1]:
                raise ValueError("each group's user must be a user's index, or -1 for none")
            if user[b, n] >= 0:
                _send(parts[b, n, 0], user[b, n], mcs[b, user[b, n]], power)
    return parts


@kernel
def blocks_in(parts: np.ndarray, n_users: int) -> tuple[np.ndarray, np.ndarray]:
    """The inverse of `packed`. A user with no group has MCS 0."""
    n_slots, n_groups = parts.shape[:2]
    user, mcs = np.empty((n_slots, n_groups), np.int64), np.zeros((n_slots, n_users), np.int64)
    for b in range(n_slots):
        for n in range(n_groups):
            user[b, n] = -1
            if parts[b, n, 0, SHARE] > 0:
                if not 0 <= parts[b, n, 0, USER] < n_users:
                    raise ValueError("each group that is used must have a user's index")
                user[b, n] = parts[b, n, 0, USER]
                mcs[b, user[b, n]] = parts[b, n, 0, MCS]
    return user, mcs


@kernel
def _first_fault(parts: np.ndarray, user: np.ndarray, mcs: np.ndarray, power: float) -> int:
    is_mixed = is_uneven = False
    for b in range(len(user)):
        for n in range(user.shape[1]):
            if parts[b, n, 1, SHARE] != 0 or 0 < parts[b, n, 0, SHARE] < 1 - 1e-9:
                return _SHARED
            if user[b, n] >= 0:
                is_mixed |= parts[b, n, 0, MCS] != mcs[b, user[b, n]]
                is_uneven |= abs(parts[b, n, 0, POWER] / power - 1) > 1e-6
    return _MIXED_MCS if is_mixed else _UNEVEN if is_uneven else _NONE


def why_unplayable(parts: np.ndarray, n_users: int, power: float) -> str:
    """What the link forbids in these packed allocations, if anything."""
    return _FAULTS[_first_fault(parts, *blocks_in(parts, n_users), power)].format(power=power)


@inlined
def _choice(entry: float, count: int) -> int:
    return min(int(min(max(0.5 * entry + 0.5, 0.0), 1.0) * count), count - 1)


@kernel
def _decoded(entries: np.ndarray, n_users: int, n_mcs: int, power: float) -> np.ndarray:
    n_groups = entries.shape[1] - n_users
    parts = np.zeros((len(entries), n_groups, 2, 4))
    for b in range(len(entries)):
        for n in range(n_groups):
            k = _choice(entries[b, n], n_users + 1)
            if k < n_users:
                _send(parts[b, n, 0], k, _choice(entries[b, n_groups + k], n_mcs), power)
    return parts


@kernel
def _entries(user: np.ndarray, mcs: np.ndarray, n_mcs: int) -> np.ndarray:
    """Box entries, each in the middle of its bin."""
    (n_slots, n_groups), n_users = user.shape, mcs.shape[1]
    entries = np.empty((n_slots, n_groups + n_users))
    for b in range(n_slots):
        for n in range(n_groups):
            entries[b, n] = 2 * ((user[b, n] if user[b, n] >= 0 else n_users) + 0.5) / (n_users + 1) - 1
        for k in range(n_users):
            entries[b, n_groups + k] = 2 * (mcs[b, k] + 0.5) / n_mcs - 1
    return entries


class BlockActions(ActionFormat):
    """A user for each of N groups, where user K stands for none, and then an MCS for each of K users."""

    def __init__(self, layout: Layout, mode: str, power: float) -> None:
        self._power = power
        super().__init__(layout, mode)

    @property
    def rows(self) -> tuple[Row, ...]:
        return Row("subchannels", self._layout.n_users + 1), Row("users", self._layout.n_mcs)

    def decode(self, entries: np.ndarray, available: np.ndarray, slots_left: int) -> np.ndarray:
        return _decoded(entries, self._layout.n_users, self._layout.n_mcs, self._power)

    def encode(self, parts: np.ndarray, available: np.ndarray, slots_left: np.ndarray) -> np.ndarray:
        user, mcs = blocks_in(parts, self._layout.n_users)
        if fault := _first_fault(parts, user, mcs, self._power):
            raise ValueError(_FAULTS[fault].format(power=self._power))
        return self.from_box(_entries(user, mcs, self._layout.n_mcs))

    def named_space(self) -> spaces.Dict:
        user, mcs = np.split(self._counts, [self._layout.n_subchannels])
        return spaces.Dict([("user", spaces.MultiDiscrete(user)), ("mcs", spaces.MultiDiscrete(mcs))])

    def from_named(self, parts: dict[str, np.ndarray]) -> np.ndarray:
        return 2 * (np.concatenate([parts["user"], parts["mcs"]], axis=-1) + 0.5) / self._counts - 1
