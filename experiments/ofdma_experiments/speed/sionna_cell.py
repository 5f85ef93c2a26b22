"""The cell of OFDMA-SRA-5G-CQI-v0 with proportional fairness, built from the blocks of Sionna SYS at the least cost."""

import functools
import importlib.resources
import math
from collections import deque
from typing import Any

import gymnasium as gym
import torch

from ofdma_experiments.speed.timing import CQI_ID
from ofdma_gym.nr import sionna_phy
from ofdma_gym.nr.draws import N_DRAWS

_DOWNLINK = {"mcs_table_index": 1, "mcs_category": 1}
_OPTIONS: dict[str, Any] = {"precision": "single", "device": "cpu"}


@functools.cache
def _abstraction() -> Any:
    sionna_phy.load()  # which imports Sionna, and leaves torch's seed alone
    from sionna.sys import PHYAbstraction

    curves = importlib.resources.files("sionna.sys") / "bler_tables" / "PDSCH_table1.json"
    return PHYAbstraction(load_bler_tables_from=str(curves), **_OPTIONS)


class SionnaCell:
    """A batch of cells with the ID's carrier, users and fading. Each keeps the users of one episode of ours.

    It is spared all that it can be. It works in float32, with one SINR for each group, and not for each resource
    element. Its scheduler reads an old channel as it was, so nothing is reported, observed or reset.

    Args:
        n_cells: the size of the batch.
        expects: whether a slot also finds each user's expected bits under the genie's belief, as our step does. The
            errors of its draws are drawn only once.
    """

    def __init__(self, n_cells: int, expects: bool) -> None:
        self._phy = _abstraction()
        from sionna.sys import EESM, OuterLoopLinkAdaptation, PFSchedulerSUMIMO

        env: Any = gym.make_vec(CQI_ID, n_cells)
        env.reset(seed=0)
        link = env.simulation.link
        self._elements, self._kept = torch.tensor(link.carrier.elements).int()[:, None], link.fading.correlation
        self._basis = torch.tensor(link.fading.basis * math.sqrt(link.even_power), dtype=torch.complex64)
        self._innovation = torch.tensor((1 - self._kept**2) * link.fading.mode_variance).sqrt().float()
        self._modes = torch.tensor(link.fading.state, dtype=torch.complex64)
        self._generator = torch.Generator().manual_seed(0)
        self._channels: deque[torch.Tensor] = deque(maxlen=env.cqi_delay + 1)
        self._remembered, self._errors = self._kept**env.cqi_delay, None
        if expects:
            spread = math.sqrt((1 - self._remembered**2) / (1 - self._kept**2)) * self._innovation
            self._errors = self._basis @ (spread * self._noise(N_DRAWS))

        self.bits, self.acks = torch.zeros(n_cells, link.n_users), torch.full((n_cells, link.n_users), -1).int()
        self.expected_bits, self._mcs, self._eesm = self.bits, torch.full_like(self.acks, 10), EESM(**_OPTIONS)
        self._scheduler = PFSchedulerSUMIMO(link.n_users, link.n_subchannels, 1, n_cells, **_OPTIONS)
        self._olla = OuterLoopLinkAdaptation(self._phy, link.n_users, delta_up=0.5, batch_size=n_cells, **_OPTIONS)

    @torch.inference_mode()
    def step(self) -> None:
        """Play a slot. It sets each user's decoded `bits`, and `acks` to 1, 0 for a NAK, or −1 for no block."""
        self._modes = self._kept * self._modes + self._innovation * self._noise()
        self._channels.append(self._basis @ self._modes)
        known, true = _sinr(self._channels[0]), _sinr(self._channels[-1])
        is_own = self._scheduler(self.bits, torch.log2(1 + known[..., 0]))
        elements = (is_own[:, 0, :, :, 0] * self._elements).sum(dim=1, dtype=torch.int32)
        self._mcs = self._olla(elements, self.acks, self._eesm(known * is_own, self._mcs), **_DOWNLINK)
        bits, self.acks = self._decoded(true * is_own, self._mcs, elements)
        self.bits = bits.float()
        if self._errors is not None:
            draws = _sinr(self._remembered * self._channels[0] + self._errors) * is_own
            bits, _ = self._decoded(draws, self._mcs.expand(N_DRAWS, -1, -1), elements.expand(N_DRAWS, -1, -1))
            self.expected_bits = bits.float().mean(dim=0)

    def _noise(self, *count: int) -> torch.Tensor:
        return torch.randn(*count, *self._modes.shape, dtype=torch.complex64, generator=self._generator)

    def _decoded(
        self, sinr: torch.Tensor, mcs: torch.Tensor, elements: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor]:
        effective = self._eesm(sinr, mcs)
        return self._phy(
            mcs, sinr_eff=effective, num_allocated_re=elements, check_mcs_index_validity=False, **_DOWNLINK
        )[:2]


def _sinr(channel: torch.Tensor) -> torch.Tensor:
    """From (…, groups, users) to Sionna's (…, 1 symbol, groups, users, 1 stream)."""
    return (channel.real**2 + channel.imag**2)[..., None, :, :, None]
