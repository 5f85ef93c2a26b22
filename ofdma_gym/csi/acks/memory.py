"""What the agent observes of its own codewords: the latest report, and a fading memory of all reports."""

import math

import numpy as np

from ofdma_gym.kernels.jit import kernel
from ofdma_gym.kernels.model import MCS, MCS_A, MCS_B, POWER, SHARE, USER, along

REPORT_FIELDS = ("last_outcome", "last_user", "last_mcs", "last_power", "last_share")
MEMORY_FIELDS = ("acks", "naks", "ack_threshold", "nak_threshold")
LAST_OUTCOME, LAST_USER, LAST_MCS, LAST_POWER, LAST_SHARE = range(5)
ACKS, NAKS, ACK_THRESHOLD, NAK_THRESHOLD = range(4)

_REACH = 4.0  # powers and thresholds are clipped to ±80 dB


@kernel
def hear(
    parts: np.ndarray,
    decoded: np.ndarray,
    mcs: np.ndarray,
    even_power: float,
    kept: np.ndarray,
    report: np.ndarray,
    memory: np.ndarray,
) -> None:
    """Take in the outcomes of one slot, for B environments.

    Args:
        parts: (B, N, 2, 4) that slot's packed allocations.
        decoded: (B, N, 2) whether each part's codeword arrived.
        mcs: (K|1, M, 3) each scheme's a, b and rate.
        even_power: the power of an even split.
        kept: (H,) the share of its weight that a codeword keeps from one slot to the next, in each of H memories.
        report: (5, B, N, 2) is overwritten with `REPORT_FIELDS`.
        memory: (4, B, N, K, H) holds `MEMORY_FIELDS`, and is updated.
    """
    _, n_envs, n_subchannels, n_users, n_memories = memory.shape
    for env in range(n_envs):
        for n in range(n_subchannels):
            for k in range(n_users):
                for j in range(n_memories):
                    memory[ACKS, env, n, k, j] *= kept[j]
                    memory[NAKS, env, n, k, j] *= kept[j]
            for i in range(2):
                for field in range(len(report)):
                    report[field, env, n, i] = 0.0
                user, scheme, power = int(parts[env, n, i, USER]), int(parts[env, n, i, MCS]), parts[env, n, i, POWER]
                if parts[env, n, i, SHARE] == 0:
                    continue
                report[LAST_OUTCOME, env, n, i] = 1.0 if decoded[env, n, i] else -1.0
                report[LAST_USER, env, n, i] = (user + 0.5) / n_users
                report[LAST_MCS, env, n, i] = (scheme + 0.5) / mcs.shape[1]
                report[LAST_POWER, env, n, i] = min(max(math.log10(power / even_power) / 2, -_REACH), _REACH)
                report[LAST_SHARE, env, n, i] = parts[env, n, i, SHARE]

                # The threshold is the gain at which the codeword's error rate has fallen to half its highest value.
                a, b = mcs[along(len(mcs), user), scheme, MCS_A], mcs[along(len(mcs), user), scheme, MCS_B]
                threshold = min(max(math.log10(math.log(2 * max(a, 1.0)) / (b * power)) / 2, -_REACH), _REACH)
                total, mean = (ACKS, ACK_THRESHOLD) if decoded[env, n, i] else (NAKS, NAK_THRESHOLD)
                for j in range(n_memories):
                    memory[total, env, n, user, j] += 1 - kept[j]
                    share_of_total = (1 - kept[j]) / memory[total, env, n, user, j]
                    memory[mean, env, n, user, j] += share_of_total * (threshold - memory[mean, env, n, user, j])
