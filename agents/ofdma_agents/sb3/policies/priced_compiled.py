"""`PricedPolicy`'s best action, compiled for a CPU, where torch spends most of a decision on starting small operations.

priced.py defines the policy for training and export. This follows it step by step, and a test holds the two together.
A slot's options are float32 (fields, N, J), so that the network's passes run along them with SIMD.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
import torch

from ofdma_agents.sb3.policies.option_network import HIGHEST_BARGAIN, LOWEST_BARGAIN, OptionNetwork, Table
from ofdma_agents.sb3.policies.price_search import (
    CLOSER_ROUNDS,
    CROWDED,
    DEARER,
    FINALISTS,
    LAST_ROUNDS,
    REVISION,
    ROUGH_ROUNDS,
    SAMPLED_MCS,
    SHORTAGE,
    SHORTLIST,
    TRICKLE,
)
from ofdma_gym.kernels import simd
from ofdma_gym.kernels.jit import hot, inlined, inner, kernel
from ofdma_gym.kernels.model import EXPONENTIAL, GOODPUT, along
from ofdma_gym.kernels.slots import NATS_PER_UNIT
from ofdma_gym.simulation.observations import Blocks

_N_TRAITS = 4  # the first fields: those of `traits_of` that differ between options
_ASINH_A, _LOG_REACH, _LOG_WORTH, _USER, _MCS, _N_FIELDS = 2, 4, 5, 6, 7, 8
_CHUNK = 128  # options whose activations stay in the nearest cache
_BLOCK = 8  # inputs of a unit that are summed in one sweep
_F: Any = np.float32
_rounds: Any = np.int64  # numba would compile a function anew for each constant


class _Layers(NamedTuple):
    """Padded with zeros to a width that is a whole number of blocks."""

    weights: np.ndarray  # (depth + 1, width, width). The first takes the traits and the two scales of the bargain.
    biases: np.ndarray  # (depth + 1, width)

    @classmethod
    def of(cls, network: OptionNetwork, kind: int | None) -> "_Layers":
        """A `kind` that the network is told is the same for all options, and so a part of the first bias."""
        later: list[Any] = [*network.hidden, network.out]
        traits, bargain = (layer.weight.numpy(force=True) for layer in (network.from_traits, network.from_bargain))
        width, padded = len(traits), -(-len(traits) // _BLOCK) * _BLOCK
        weights, biases = np.zeros((len(later) + 1, padded, padded), _F), np.zeros((len(later) + 1, padded), _F)
        weights[0, :width, :_N_TRAITS], weights[0, :width, _N_TRAITS : _N_TRAITS + 2] = traits[:, :_N_TRAITS], bargain
        biases[0, :width] = network.from_traits.bias.numpy(force=True)
        if kind is not None:
            biases[0, :width] += traits[:, _N_TRAITS + kind]
        for i, layer in enumerate(later, 1):
            bias = layer.bias.numpy(force=True)
            weights[i, : len(bias), :width], biases[i, : len(bias)] = layer.weight.numpy(force=True), bias
        return cls(weights, biases)


@functools.lru_cache(maxsize=4)
def _arrays_of(table: Table) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Its (3, K|1, M) constants, its scales, and the MCSs that are sampled for the rough price."""
    constants, n_mcs = torch.stack([table.log_a, table.log_b, table.log_rate]).numpy(), table.log_rate.shape[1]
    places = torch.linspace(0, n_mcs - 1, min(n_mcs, SAMPLED_MCS)).round().long()
    return constants, table.log_scale.contiguous().numpy(), table.log_rate.mean(dim=0).argsort()[places].numpy()


def best_choices(network: OptionNetwork, table: Table, tells_kind: bool, blocks: Blocks, own: np.ndarray) -> np.ndarray:
    """(B, 3, N) each subchannel's user, its MCS, and its power ÷ the highest.

    `own` is (B, K), the logs of the policy's own weights.
    """
    layers = _Layers.of(network, table.kind if tells_kind else None)
    (n_slots, n_subchannels, _), (constants, log_scale, sampled) = blocks.gain.shape, _arrays_of(table)
    choices = np.empty((n_slots, 3, n_subchannels))
    for b in range(n_slots):
        gain, variance, weight, own_row = (
            one[b].astype(np.float64) for one in (blocks.gain, blocks.variance, blocks.weight, own)
        )
        options = _candidates(gain, variance, weight, own_row, table.kind, constants, log_scale)
        price, surplus, thrifty = _first_verdict(layers, options, sampled, constants.shape[2])
        leaders = torch.from_numpy(surplus).topk(min(FINALISTS - 1, surplus.shape[1])).indices  # it breaks the ties
        finalists = np.concatenate([leaders.numpy(), thrifty], axis=1)
        _choose(layers, options, finalists, price, choices[b])
    return choices


@inlined
def _exp(x: float) -> float:
    """`simd.exp` in float32, which has twice the lanes. It is flat outside ±80."""
    x = x if x > _F(-80) else _F(-80)
    x = x if x < _F(80) else _F(80)
    shifted = x * _F(1 / math.log(2)) + _F(1.5 * 2**23)
    twos = shifted - _F(1.5 * 2**23)
    r = x - twos * _F(355 / 512) - twos * _F(math.log(2) - 355 / 512)
    tail = _F(1 / 6) + r * (_F(1 / 24) + r * (_F(1 / 120) + r * _F(1 / 720)))
    scale = np.int32((_F(shifted).view(np.int32) + 127) << 23).view(np.float32)
    return (_F(1) + r * (_F(1) + r * (_F(1 / 2) + r * tail))) * scale


@inlined
def _clamp(x: float, low: float, high: float) -> float:
    x = x if x > _F(low) else _F(low)
    return x if x < _F(high) else _F(high)


@kernel
def _candidates(
    gain: np.ndarray,
    variance: np.ndarray,
    weight: np.ndarray,
    own: np.ndarray,
    kind: int,
    constants: np.ndarray,
    log_scale: np.ndarray,
) -> np.ndarray:
    (n_subchannels, n_users), n_mcs = gain.shape, constants.shape[2]
    n_lines = min(len(SHORTLIST), n_users)
    options = np.empty((_N_FIELDS, n_subchannels, n_lines * n_mcs), np.float32)
    log_weight, log_snr, certainty = np.empty(n_users), np.empty(n_users), np.empty(n_users)
    log_certainty, taken, asinh_a = np.empty(n_users), np.empty(n_users), np.empty(constants.shape[1:])
    for k in range(n_users):
        log_weight[k] = math.log(max(weight[k], 1e-12))
    for k in range(len(asinh_a)):
        for m in range(n_mcs):
            asinh_a[k, m] = math.asinh(constants[0, k, m])
    for n in range(n_subchannels):
        errors = variance[along(len(variance), n)]
        for k in range(n_users):
            estimate = simd.exp(NATS_PER_UNIT * gain[n, k])
            snr = estimate + max(simd.exp(NATS_PER_UNIT * errors[k]) - 1, 0.0)
            log_snr[k], certainty[k], taken[k] = simd.log(snr), _F(estimate / snr), 0.0
            log_certainty[k] = simd.log(max(certainty[k], 1e-3))
        for line in range(n_lines):
            (by_weight, by_certainty), best, k = SHORTLIST[line], -math.inf, 0
            for i in range(n_users):
                height = log_snr[i] + by_weight * (log_weight[i] + own[i]) + by_certainty * log_certainty[i] + taken[i]
                if height > best:
                    best, k = height, i
            taken[k], row, doubt = -1e9, along(len(asinh_a), k), math.sqrt(max(1 - certainty[k], 0.0))
            scales = log_scale[along(len(log_scale), n), along(log_scale.shape[1], k)]
            for m in range(n_mcs):
                j, log_rate, scaled = (
                    line * n_mcs + m,
                    constants[2, row, m],
                    log_weight[k] + scales[along(len(scales), m)],
                )
                size = log_rate * (kind != GOODPUT) + scaled * (kind == EXPONENTIAL)
                options[0, n, j], options[1, n, j] = 2 * certainty[k] - 1, 2 * doubt - 1
                options[_ASINH_A, n, j], options[3, n, j] = asinh_a[row, m] / 2, min(max(size, -4.0), 4.0) / 2
                options[_LOG_REACH, n, j] = log_snr[k] + constants[1, row, m]
                options[_LOG_WORTH, n, j] = scaled + log_rate + own[k]
                options[_USER, n, j], options[_MCS, n, j] = k, m
    return options


@inner
def _picked(options: np.ndarray, index: np.ndarray) -> np.ndarray:
    """`index` is (N|1, J)."""
    picked = np.empty((_N_FIELDS, options.shape[1], index.shape[1]), np.float32)
    for field in range(_N_FIELDS):
        for n in range(options.shape[1]):
            for j in range(index.shape[1]):
                picked[field, n, j] = options[field, n, index[along(len(index), n), j]]
    return picked


@hot
def _dense(
    weights: np.ndarray, bias: np.ndarray, n_inputs: int, inputs: np.ndarray, outputs: np.ndarray, count: int
) -> None:
    """`inputs` is flat, a chunk for each, so that LLVM knows where they are. BLAS is half as quick at this size."""
    for unit in range(len(outputs)):
        row, offset = outputs[unit], bias[unit]
        for j in range(count):
            row[j] = offset
        for first in range(0, n_inputs, _BLOCK):
            w, block = weights[unit, first:], inputs[first * _CHUNK :]
            own = w[0], w[1], w[2], w[3], w[4], w[5], w[6], w[7]
            for j in range(count):
                total = row[j]
                for i in range(_BLOCK):
                    total += own[i] * block[np.uint64(i * _CHUNK + j)]
                row[j] = total


@hot
def _activate(sums: np.ndarray, hidden: np.ndarray, count: int) -> None:
    for unit in range(len(sums)):
        before, after = sums[unit], hidden[unit]
        for j in range(count):
            after[j] = before[j] / (_F(1) + _exp(-before[j]))


@hot
def _fill_inputs(options: np.ndarray, start: int, count: int, log_price: float, inputs: np.ndarray) -> None:
    for trait in range(_N_TRAITS):
        source, row = options[trait, start:], inputs[trait]
        for j in range(count):
            row[j] = source[j]
    worth, reach = options[_LOG_WORTH, start:], options[_LOG_REACH, start:]
    linear, bent = inputs[_N_TRAITS], inputs[_N_TRAITS + 1]
    for j in range(count):
        bargain = _clamp(worth[j] + reach[j] - log_price, LOWEST_BARGAIN, HIGHEST_BARGAIN)
        linear[j], bent[j] = bargain / _F(2) - _F(1), _F(2) - _F(4) / (_exp(_F(2) * bargain) + _F(1))


@hot
def _fill_verdict(
    options: np.ndarray, start: int, count: int, log_price: float, outputs: np.ndarray, verdict: np.ndarray
) -> None:
    worth, reach, asinh_a = options[_LOG_WORTH, start:], options[_LOG_REACH, start:], options[_ASINH_A, start:]
    surpluses, powers, shares, levels = verdict[0, start:], verdict[1, start:], outputs[0], outputs[1]
    for j in range(count):
        powers[j] = (_exp(_clamp(levels[j], 0, 20)) - _F(1)) * _exp(_clamp(-reach[j], -80, 40))
    for j in range(count):
        share = shares[j]
        is_kept = (levels[j] > 0) | (asinh_a[j] < 0) | (share < 0)
        surpluses[j] = (share if is_kept else _F(0)) * _exp(_clamp(worth[j] - log_price, -60, 60))


@inner
def _judged(layers: _Layers, options: np.ndarray, log_price: float) -> np.ndarray:
    """(2, N, J): each option's surplus, and the power that it asks for."""
    verdict = np.empty((2, options.shape[1], options.shape[2]), np.float32)
    flat, (weights, biases), width = options.reshape(_N_FIELDS, -1), layers, layers.weights.shape[1]
    hidden, sums = np.zeros((width, _CHUNK), np.float32), np.empty((width, _CHUNK), np.float32)
    inputs, flat_verdict = hidden.reshape(-1), verdict.reshape(2, -1)
    for start in range(0, flat.shape[1], _CHUNK):
        count = min(_CHUNK, flat.shape[1] - start)
        _fill_inputs(flat, start, count, _F(log_price), hidden)
        for i in range(len(weights) - 1):
            _dense(weights[i], biases[i], width if i else _BLOCK, inputs, sums, count)
            _activate(sums, hidden, count)
        _dense(weights[-1], biases[-1], width, inputs, sums[:2], count)
        _fill_verdict(flat, start, count, _F(log_price), sums, flat_verdict)
    return verdict


@inner
def _winners(surplus: np.ndarray) -> np.ndarray:
    """(N, 1)."""
    best = np.zeros((len(surplus), 1), np.int64)
    for n in range(len(surplus)):
        for j in range(surplus.shape[1]):
            if surplus[n, j] > surplus[n, best[n, 0]]:
                best[n, 0] = j
    return best


@inner
def _balanced(
    layers: _Layers, options: np.ndarray, log_price: float, span: float, rounds: int, is_used: np.ndarray
) -> float:
    """`is_used` is empty until it is settled."""
    nearest, least_harm = log_price, math.inf
    for _ in range(rounds):
        verdict = _judged(layers, options, log_price)
        best, asked = _winners(verdict[0]), 0.0
        for n in range(len(best)):
            asked += verdict[1, n, best[n, 0]] * (is_used[n] if len(is_used) else verdict[0, n, best[n, 0]] > 0)
        miss = math.log(asked / len(best)) if asked > 0 else -math.inf
        if max(SHORTAGE * miss, -miss) < least_harm:
            nearest, least_harm = log_price, max(SHORTAGE * miss, -miss)
        span /= 2
        log_price += span * ((miss > 0) - (miss < 0))
    return nearest if least_harm < math.inf else log_price


@kernel
def _first_verdict(
    layers: _Layers, options: np.ndarray, sampled: np.ndarray, n_mcs: int
) -> tuple[float, np.ndarray, np.ndarray]:
    """The rough price, the (N, J) surpluses at it, and the (N, 1) best of the sampled options at a dearer one."""
    index = np.empty((1, options.shape[2] // n_mcs * len(sampled)), np.int64)
    for j in range(index.shape[1]):
        index[0, j] = j // len(sampled) * n_mcs + sampled[j % len(sampled)]
    sample, keenest = _picked(options, index), -math.inf
    for n in range(sample.shape[1]):
        for j in range(sample.shape[2]):
            keenest = max(keenest, sample[_LOG_WORTH, n, j] + sample[_LOG_REACH, n, j])
    middle, span = (HIGHEST_BARGAIN + LOWEST_BARGAIN) / 2, (HIGHEST_BARGAIN - LOWEST_BARGAIN) / 2
    price = _balanced(layers, sample, keenest - middle, span, _rounds(ROUGH_ROUNDS), np.zeros(0, np.bool_))
    thrifty = _winners(_judged(layers, sample, price + DEARER)[0])
    for n in range(len(thrifty)):
        thrifty[n, 0] = index[0, thrifty[n, 0]]
    return price, _judged(layers, options, price)[0], thrifty


@inner
def _worth_using(surplus: np.ndarray, power: np.ndarray) -> np.ndarray:
    """All three are (N,)."""
    is_used, shares, turn, total = np.empty(len(power), np.bool_), np.empty(len(power)), np.empty(len(power)), 0.0
    for n in range(len(power)):
        is_used[n], shares[n] = surplus[n] > 0, power[n] * (surplus[n] > 0) / len(power)
        turn[n], total = -surplus[n] / max(shares[n], TRICKLE), total + shares[n]
    for n in range(len(power) if total >= CROWDED else 0):
        before, n_before = 0.0, 0
        for other in range(len(power)):
            if turn[other] < turn[n] or (turn[other] == turn[n] and other < n):
                before, n_before = before + shares[other], n_before + 1
        is_used[n] &= before + shares[n] / 2 < 1 or n_before == 0
    return is_used


@kernel
def _choose(layers: _Layers, options: np.ndarray, index: np.ndarray, price: float, choices: np.ndarray) -> None:
    finalists = _picked(options, index)
    price = _balanced(layers, finalists, price, REVISION, _rounds(CLOSER_ROUNDS), np.zeros(0, np.bool_))
    chosen = _picked(finalists, _winners(_judged(layers, finalists, price)[0]))
    verdict = _judged(layers, chosen, price).reshape(2, -1)
    is_used = _worth_using(verdict[0], verdict[1])
    price = _balanced(layers, chosen, price, REVISION, _rounds(LAST_ROUNDS), is_used)
    power, most = _judged(layers, chosen, price)[1], 0.0
    for n in range(len(power)):
        most = max(most, power[n, 0] * is_used[n] + TRICKLE)
    for n in range(len(power)):
        choices[0, n], choices[1, n] = chosen[_USER, n, 0], chosen[_MCS, n, 0]
        choices[2, n] = (power[n, 0] * is_used[n] + TRICKLE) / most
