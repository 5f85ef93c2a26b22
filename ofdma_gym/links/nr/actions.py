"""The actions of the NR link. docs/nr.md gives the format."""

import numpy as np
from gymnasium import spaces

from ofdma_gym.kernels.model import MCS, POWER, SHARE, USER
from ofdma_gym.simulation.action_format import ActionFormat
from ofdma_gym.simulation.observations import Layout, Row


def packed(user: np.ndarray, mcs: np.ndarray, power: float) -> np.ndarray:
    """Packed allocations, from each group's user (B, N), with −1 for none, and each user's MCS (B, K)."""
    parts = np.zeros((*user.shape, 2, 4))
    first, is_used = parts[:, :, 0], user >= 0
    first[..., USER], first[..., MCS] = is_used * user, is_used * mcs[np.arange(len(user))[:, None], user]
    first[..., SHARE], first[..., POWER] = is_used, is_used * power
    return parts


def blocks_in(parts: np.ndarray, n_users: int) -> tuple[np.ndarray, np.ndarray]:
    """The inverse of `packed`. A user with no group has MCS 0."""
    first = parts[:, :, 0]
    user = np.where(first[..., SHARE] > 0, first[..., USER], -1).astype(np.int64)
    mcs = np.zeros((len(parts), n_users + 1), np.int64)  # idle groups write to the last column
    mcs[np.arange(len(parts))[:, None], user] = first[..., MCS]
    return user, mcs[:, :-1]


def why_unplayable(parts: np.ndarray, n_users: int, power: float) -> str:
    """What the link forbids in these packed allocations, if anything."""
    user, mcs = blocks_in(parts, n_users)
    wanted, playable = parts[:, :, 0][user >= 0], packed(user, mcs, power)[:, :, 0][user >= 0]
    if parts[:, :, 1, SHARE].any() or (wanted[:, SHARE] < 1 - 1e-9).any():
        return "on the NR link a group is not shared in time: its shares must be (1, 0), or (0, 0)"
    if (wanted[:, MCS] != playable[:, MCS]).any():
        return "on the NR link a user has one transport block, so all its groups need the same mcs"
    if (np.abs(wanted[:, POWER] / power - 1) > 1e-6).any():
        return f"on the NR link power is flat: each group that is used needs a power of {power:.7g}"
    return ""


class BlockActions(ActionFormat):
    """A user for each of N groups, where user K stands for none, and then an MCS for each of K users."""

    def __init__(self, layout: Layout, mode: str, power: float) -> None:
        self._power = power
        super().__init__(layout, mode)

    @property
    def rows(self) -> tuple[Row, ...]:
        return Row("subchannels", self._layout.n_users + 1), Row("users", self._layout.n_mcs)

    def decode(self, entries: np.ndarray, available: np.ndarray, slots_left: int) -> np.ndarray:
        levels = np.clip(0.5 * entries + 0.5, 0, 1)
        choices = np.minimum(levels * self._counts, self._counts - 1).astype(np.int64)
        user, mcs = choices[:, : self._layout.n_subchannels], choices[:, self._layout.n_subchannels :]
        return packed(np.where(user < self._layout.n_users, user, -1), mcs, self._power)

    def encode(self, parts: np.ndarray, available: np.ndarray, slots_left: np.ndarray) -> np.ndarray:
        if reason := why_unplayable(parts, self._layout.n_users, self._power):
            raise ValueError(reason)
        user, mcs = blocks_in(parts, self._layout.n_users)
        return self.from_box(self.from_named({"user": np.where(user < 0, self._layout.n_users, user), "mcs": mcs}))

    def named_space(self) -> spaces.Dict:
        user, mcs = np.split(self._counts, [self._layout.n_subchannels])
        return spaces.Dict([("user", spaces.MultiDiscrete(user)), ("mcs", spaces.MultiDiscrete(mcs))])

    def from_named(self, parts: dict[str, np.ndarray]) -> np.ndarray:
        return 2 * (np.concatenate([parts["user"], parts["mcs"]], axis=-1) + 0.5) / self._counts - 1
