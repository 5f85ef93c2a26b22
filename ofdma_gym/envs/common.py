"""What the single and the vector environment both offer, beyond Gymnasium's interface."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ofdma_gym.allocation import Allocation, pack, unpack
from ofdma_gym.assembly import curriculum
from ofdma_gym.assembly.keywords import KEYWORDS
from ofdma_gym.envs.spec import update_spec
from ofdma_gym.simulation import structure
from ofdma_gym.simulation.loop import Simulation


class CommonMethods:
    _simulation: Simulation

    @property
    def simulation(self) -> Simulation:
        """The core that the environment is a thin layer over. This is internal.

        :meta private:
        """
        return self._simulation

    def configure(self, **keywords: Any) -> None:
        """Change keywords from the next episode on. One that would change the spaces gets a warning, and no more.

        `spec` follows at once, so that `gymnasium.make(env.spec)` makes the env as it will be.
        """
        update_spec(self, curriculum.configure(self._simulation, keywords))

    def split_observation(self, observation: Any) -> dict[str, Any]:
        """`gain` (…, N, K), `variance`, `weight` and the task's fields, as views of an array or a tensor (…, size)."""
        return structure.split_observation(self._simulation.layout, observation)

    def build_observation(self, parts: Mapping[str, Any]) -> np.ndarray:
        """The inverse of `split_observation`."""
        return structure.build_observation(self._simulation.layout, parts)

    def decode(self, action: Any) -> Allocation:
        """The allocation that `action` would make now. For B actions, its fields are (B, N, 2)."""
        simulation = self._simulation
        batch = _batch_shape(action)
        entries = simulation.actions.checked(action, batch)
        parts = simulation.actions.decode(entries, self._available(len(entries)), simulation.task.slots_left)
        return unpack(parts if batch else parts[0])

    def encode(self, allocation: Allocation) -> np.ndarray:
        """The action that makes `allocation` now, or B actions for fields of (B, N, 2).

        Power that the slot could not keep is shared out in proportion.
        """
        simulation, layout = self._simulation, self._simulation.layout
        is_batch = isinstance(allocation, Allocation) and allocation.user.ndim == 3
        allocations = unstacked(allocation) if is_batch else [allocation]
        parts = np.array([pack(one, layout.n_subchannels, layout.n_users, layout.n_mcs) for one in allocations])
        available, spent = self._available(len(parts)), simulation.actions.spending(parts)
        for over in np.flatnonzero(spent > available * (1 + 1e-9)):
            raise ValueError(f"the allocation spends {spent[over]:g}, which is over the budget of {available[over]:g}")
        actions = simulation.actions.encode(parts, available, np.full(len(parts), simulation.task.slots_left))
        return actions if is_batch else actions[0]

    def _available(self, count: int) -> np.ndarray:
        """The budgets for `count` actions: one for each environment, or any number for a single one."""
        simulation = self._simulation
        simulation.require_episode()
        if simulation.n_envs not in (1, count):
            raise ValueError(f"expected one for each of {simulation.n_envs} environments, got {count}")
        return np.broadcast_to(simulation.task.available, count).copy()

    def _is_keyword(self, name: str) -> bool:
        # A user's subclass keeps its attributes to itself, whatever their names.
        if name.startswith("_") or "_simulation" not in vars(self) or not type(self).__module__.startswith("ofdma_gym"):
            return False
        return name in KEYWORDS or name in vars(self._simulation.settings.task_keywords)

    if not TYPE_CHECKING:  # so that a type checker still catches a misspelt attribute

        def __getattr__(self, name: str) -> Any:
            """A keyword reads as an attribute, with the value that the next episode will have."""
            if self._is_keyword(name) and name in (keywords := self._simulation.upcoming.settings.as_keywords()):
                return keywords[name]
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

        def __setattr__(self, name: str, value: Any) -> None:
            """Setting a keyword, as a vector env's `set_attr` does, is `configure`."""
            if self._is_keyword(name):
                self.configure(**{name: value})
            else:
                super().__setattr__(name, value)


def _batch_shape(action: Any) -> tuple[int, ...]:
    try:
        shape = np.shape(action)
    except ValueError:  # its rows differ in length, which the check of the action reports
        return ()
    return shape[:1] if len(shape) > 1 else ()


def unstacked(batch: Allocation) -> list[Allocation]:
    fields = batch.user, batch.mcs, batch.share, batch.power
    if len({field.shape for field in fields}) > 1 or not len(batch.user):
        raise ValueError(f"the fields of a batch must share one shape (B, N, 2), got {[one.shape for one in fields]}")
    return [Allocation(*one) for one in zip(*fields, strict=True)]
