"""How a carrier divides into resource blocks, groups and slots."""

import functools
from dataclasses import dataclass

import numpy as np

from ofdma_gym import checks

ELEMENTS_PER_BLOCK = 144  # 12 subcarriers × 12 symbols of data
MAX_RESOURCE_BLOCKS = 275

# fmt: off
# TS 38.101-1 table 5.3.2-1: resource blocks, by subcarrier spacing in kHz and then by bandwidth in MHz.
_RESOURCE_BLOCKS: dict[int, dict[float, int]] = {
    15: {5: 25, 10: 52, 15: 79, 20: 106, 25: 133, 30: 160, 35: 188, 40: 216, 45: 242, 50: 270},
    30: {5: 11, 10: 24, 15: 38, 20: 51, 25: 65, 30: 78, 35: 92, 40: 106, 45: 119, 50: 133, 60: 162, 70: 189, 80: 217,
         90: 245, 100: 273},
    60: {10: 11, 15: 18, 20: 24, 25: 31, 30: 38, 35: 44, 40: 51, 45: 58, 50: 65, 60: 79, 70: 93, 80: 107, 90: 121,
         100: 135},
}
# fmt: on
# TS 38.214 table 5.1.2.2.1-1, configuration 1: the resource blocks of a group, by the widest band that has that size.
_GROUP_SIZES = {36: 2, 72: 4, 144: 8, MAX_RESOURCE_BLOCKS: 16}


def _spacing_khz(numerology: int) -> int:
    return 15 << checks.integer("numerology (0, 1 or 2 for 15, 30 or 60 kHz)", numerology, 0, 2)


@dataclass(frozen=True)
class Carrier:
    """A band of resource blocks, in groups of which the last may be short. See `of_bandwidth` and `of_blocks`."""

    resource_blocks: int
    numerology: int
    group_size: int

    def __post_init__(self) -> None:
        checks.integer("resource_blocks", self.resource_blocks, 1, MAX_RESOURCE_BLOCKS)
        checks.integer("group_size", self.group_size, 1, MAX_RESOURCE_BLOCKS)
        _spacing_khz(self.numerology)

    @classmethod
    def of_blocks(cls, resource_blocks: int, numerology: int = 1) -> "Carrier":
        """With the standard's groups, of which there are never more than 18."""
        count = checks.integer("resource_blocks", resource_blocks, 1, MAX_RESOURCE_BLOCKS)
        return cls(count, numerology, next(size for widest, size in _GROUP_SIZES.items() if count <= widest))

    @classmethod
    def of_bandwidth(cls, bandwidth_mhz: float, numerology: int = 1) -> "Carrier":
        spacing = _spacing_khz(numerology)
        known = _RESOURCE_BLOCKS[spacing]
        if checks.number("bandwidth_mhz", bandwidth_mhz, min(known), max(known)) not in known:
            raise ValueError(
                f"NR has no carrier of bandwidth_mhz={bandwidth_mhz:g} at numerology {numerology} ({spacing} kHz). "
                f"Choose from: {', '.join(map(str, known))}"
            )
        return cls.of_blocks(known[bandwidth_mhz], numerology)

    @property
    def n_groups(self) -> int:
        return -(-self.resource_blocks // self.group_size)

    @property
    def subcarrier_spacing_khz(self) -> int:
        return _spacing_khz(self.numerology)

    @property
    def group_spacing_hz(self) -> float:
        return 12e3 * self.subcarrier_spacing_khz * self.group_size

    @property
    def slot_ms(self) -> float:
        return 1 / 2**self.numerology

    @property
    def group_blocks(self) -> np.ndarray:
        """The resource blocks of each group, (N,)."""
        return _group_blocks(self.resource_blocks, self.group_size)

    @property
    def elements(self) -> np.ndarray:
        """The resource elements that carry data in each group, (N,)."""
        return ELEMENTS_PER_BLOCK * self.group_blocks


@functools.cache
def _group_blocks(resource_blocks: int, group_size: int) -> np.ndarray:
    return checks.read_only(np.minimum(resource_blocks - np.arange(0, resource_blocks, group_size), group_size))
