"""Queues that follow acknowledgements.

A codeword takes the oldest bits of its user's queue. They are in flight until its outcome is heard: an ACK delivers
them, and a NAK returns them to the queue. No bit is sent after its deadline, so all that is decoded was in time.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from ofdma_gym.kernels.jit import kernel
from ofdma_gym.tasks.traffic.queues import DROPPED, IN_FLIGHT, PENDING, Packets, Queues, Rules, advance

_CRUMB = 1e-6  # bits, which rounding may leave of an amount


class Segments(NamedTuple):
    """The pieces of packets that one slot sent. Each lies in one codeword."""

    queue: np.ndarray
    packet: np.ndarray
    bits: np.ndarray
    is_decoded: np.ndarray


class Flights:
    """It changes `queues` in place. A slot's outcome is heard `delay` − 1 slots after its own.

    Attributes:
        resent: (B·K,) whether the last slot sent any of a queue's bits for a second time.
    """

    def __init__(self, packets: Packets, rules: Rules, queues: Queues, delay: int) -> None:
        self._packets, self._rules, self._queues, self._delay = packets, rules, queues, delay
        self._n_out = np.zeros(len(packets.bits), np.int64)  # each packet's segments in flight
        self._returned = np.zeros(len(packets.bits))  # each packet's bits that were lost. They are the next to go.
        self._sent: deque[tuple[int, Segments]] = deque()
        self._nothing = np.zeros(len(queues.head))

    @property
    def in_flight(self) -> np.ndarray:
        """(B·K,) bits."""
        return sum((np.bincount(one.queue, one.bits, len(self._nothing)) for _, one in self._sent), self._nothing)

    def exchange(self, now: int, queue: np.ndarray, sizes: np.ndarray, decoded: np.ndarray) -> np.ndarray:
        """Send codewords of these sizes from these queues, and hear those due. Returns the (B·K,) bits paid."""
        sent = Segments(*_send(self._queues, self._n_out, queue, sizes, decoded))
        self._sent.append((now, sent))
        self.resent = np.bincount(sent.queue, self._returned[sent.packet] > _CRUMB, len(self._nothing)) > 0
        np.subtract.at(self._returned, sent.packet, sent.bits)
        self._returned[sent.packet] = np.maximum(self._returned[sent.packet], 0)
        return self._land(now, len(self._sent) - self._delay + 1)

    def land_all(self, now: int) -> np.ndarray:
        """At the episode's end, hear every outcome that is outstanding."""
        return self._land(now, len(self._sent))

    def _land(self, now: int, n_slots: int) -> np.ndarray:
        paid = self._nothing.copy()
        for _ in range(n_slots):
            sent_in, heard = self._sent.popleft()
            _hear(self._packets, self._rules.whole_packets, self._queues, self._n_out, sent_in, heard, paid)
            np.add.at(self._returned, heard.packet, heard.bits * ~heard.is_decoded)
        advance(self._packets, self._rules, self._queues, now, self._nothing)  # it drops what is late, and admits
        return paid


@kernel
def _send(
    queues: Queues, n_out: np.ndarray, queue: np.ndarray, sizes: np.ndarray, decoded: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The fields of `Segments`. Each segment ends a codeword or a packet, which limits how many there are."""
    most, count = len(sizes) + (queues.tail - queues.head).sum(), 0
    codeword, packet, bits = np.empty(most, np.int64), np.empty(most, np.int64), np.empty(most)
    for i in range(len(sizes)):
        room, j = sizes[i], queues.head[queue[i]]
        while room > 0 and j < queues.tail[queue[i]]:
            if queues.fate[j] == PENDING:
                sent = min(room, queues.unsent[j])
                codeword[count], packet[count], bits[count] = i, j, sent
                count, room = count + 1, room - sent
                n_out[j] += 1
                queues.unsent[j] -= sent
                if queues.unsent[j] == 0:
                    queues.fate[j] = IN_FLIGHT
            j += 1
    return queue[codeword[:count]], packet[:count], bits[:count], decoded[codeword[:count]]


@kernel
def _hear(
    packets: Packets,
    whole_packets: bool,
    queues: Queues,
    n_out: np.ndarray,
    sent_in: int,
    segments: Segments,
    paid: np.ndarray,
) -> None:
    for i in range(len(segments.bits)):
        q, j, bits = segments.queue[i], segments.packet[i], segments.bits[i]
        n_out[j] -= 1
        if segments.is_decoded[i]:
            queues.delivered[q] += bits
            paid[q] += 0.0 if whole_packets else bits
            if n_out[j] == 0 and queues.fate[j] == IN_FLIGHT:
                queues.fate[j] = sent_in
                paid[q] += packets.bits[j] if whole_packets else 0.0
        elif queues.fate[j] == DROPPED:
            queues.dropped[q] += bits
        else:
            queues.unsent[j] += bits
            queues.fate[j], queues.head[q] = PENDING, min(queues.head[q], j)
