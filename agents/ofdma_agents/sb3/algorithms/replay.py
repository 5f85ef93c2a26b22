"""A replay buffer for plain tensors."""

from collections.abc import Sequence

import torch


class Replay:
    """Keeps the latest rows of some tensors, which all have one length."""

    def __init__(self, size: int) -> None:
        self._size, self._n_added = size, 0
        self._fields: list[torch.Tensor] = []

    def __len__(self) -> int:
        return min(self._n_added, self._size)

    def add(self, fields: Sequence[torch.Tensor]) -> None:
        self._fields = self._fields or [field.new_empty(self._size, *field.shape[1:]) for field in fields]
        count = min(len(fields[0]), self._size)
        rows = (self._n_added + torch.arange(count, device=fields[0].device)) % self._size
        for kept, field in zip(self._fields, fields, strict=True):
            kept[rows] = field[-count:]
        self._n_added += count

    def sample(self, count: int) -> list[torch.Tensor]:
        rows = torch.randint(len(self), (count,), device=self._fields[0].device)
        return [field.index_select(0, rows) for field in self._fields]
