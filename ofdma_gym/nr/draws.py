"""Draws of the SINRs |h|² under a joint Gaussian belief, h = centre + basis @ (deviation·z), with z ~ CN(0, I).

An episode has 128 Sobol points with a random digital shift, so each is uniform, and a mean over them is unbiased. Two
coordinates give a mode's modulus and angle. Each slot then turns each user's modes by phases of its own, which leaves
z's law as it is. They are a hash of the seed, the slot, the user and the mode, so no draw depends on which others
are made.
"""

import copy
import functools
import math
from collections.abc import Sequence

import numpy as np

from ofdma_gym.kernels.jit import hot, kernel
from ofdma_gym.kernels.model import along
from ofdma_gym.nr.batch import check_users, indices, reals

N_DRAWS = 128
_BITS = 52  # of a point's coordinate
_EVERY_USER = np.empty((0, 0), np.int64)


@functools.cache
def _sobol_points(n_modes: int) -> np.ndarray:
    """(L, 2, S), as whole numbers of `_BITS` bits."""
    from scipy.stats import qmc

    points = qmc.Sobol(2 * n_modes, scramble=False).random(N_DRAWS)
    return (points.T * 2.0**_BITS).astype(np.int64, order="C").reshape(n_modes, 2, N_DRAWS)


class BeliefDraws:
    """The draws of B episodes, each with a seed of its own, for beliefs with L modes a user. It never changes."""

    def __init__(self, seeds: Sequence[int | np.random.SeedSequence | np.random.Generator], n_modes: int) -> None:
        generators = [np.random.default_rng(seed) for seed in seeds]
        self._keys = np.array([generator.integers(2**64, dtype=np.uint64) for generator in generators])
        shifts = np.array([generator.integers(2**_BITS, size=(n_modes, 2, 1)) for generator in generators])
        uniform = ((_sobol_points(n_modes) ^ shifts) + 0.5) / 2.0**_BITS
        modulus, angle = np.sqrt(-np.log(uniform[:, :, 0])), 2 * np.pi * uniform[:, :, 1]
        self._points = np.stack([modulus * np.cos(angle), modulus * np.sin(angle)], axis=2)  # (B, L, 2, S)

    def only(self, episodes: slice) -> "BeliefDraws":
        """Those of some episodes. One episode's draws serve any number of its slots, so they are left whole."""
        if len(self._keys) == 1:
            return self
        part = copy.copy(self)
        vars(part).update(_keys=self._keys[episodes], _points=self._points[episodes])
        return part

    def identity(self) -> tuple[np.ndarray, np.ndarray]:
        """All that the draws depend on, so that a bound on them can be kept."""
        return self._keys, self._points

    def sinr(
        self,
        slot: int | np.ndarray,
        centre: np.ndarray,
        deviation: np.ndarray,
        basis: np.ndarray | None = None,
        user: np.ndarray | None = None,
    ) -> np.ndarray:
        """(B, N, K, S), or with an allocation's `user` (B, N) only its own part of those numbers, as (B, N, S).

        `slot` is one number or (B,), `centre` is (B, N, K), and `deviation` is (B|1, L, K|1). `basis` is (N, L) or
        (K, N, L), or None for the identity. An idle group's draws are 0.
        """
        (n_slots, n_groups, n_users), n_modes = centre.shape, self._points.shape[1]
        if basis is None:
            basis = np.eye(n_groups)
        if len(self._keys) not in (1, n_slots):
            raise ValueError(f"there are seeds for {len(self._keys)} episodes, but centre has {n_slots}")
        if basis.shape not in ((n_groups, n_modes), (n_users, n_groups, n_modes)):
            raise ValueError(f"basis must map {n_modes} modes to {n_groups} groups, but its shape is {basis.shape}")
        if user is not None and user.shape != (n_slots, n_groups):
            raise ValueError(f"user must have the shape {(n_slots, n_groups)}, got {user.shape}")
        draws = np.zeros((n_slots, n_groups, n_users if user is None else 1, N_DRAWS))
        _draw(
            self._points,
            self._keys,
            np.array(slot, np.int64, ndmin=1),
            np.ascontiguousarray(centre, np.complex128),
            reals(deviation),
            np.ascontiguousarray(basis, np.complex128).reshape(-1, n_groups, n_modes),
            _EVERY_USER if user is None else indices(user),
            draws,
        )
        return draws if user is None else draws[:, :, 0]


@hot
def _mixed(key: np.uint64, counter: int) -> np.uint64:
    """That output of a SplitMix64 generator whose seed is `key`."""
    x = key + np.uint64(counter + 1) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@hot
def _turn(key: np.uint64, deviation: np.ndarray, turned: np.ndarray) -> None:
    """One user's deviations (L|1,), each turned by its mode's phase."""
    for mode in range(len(turned)):
        phase = 2 * math.pi / 2.0**64 * float(_mixed(key, mode))
        turned[mode] = deviation[along(len(deviation), mode)] * complex(math.cos(phase), math.sin(phase))


@hot
def _draw_group(
    points: np.ndarray, centre: complex, basis: np.ndarray, turned: np.ndarray, imaginary: np.ndarray, out: np.ndarray
) -> None:
    """Write |centre + Σ basis·turned·point|² for each point. Till the end, `out` holds the real parts."""
    n_draws = len(out)  # given the constant, LLVM would unroll these loops, and use SIMD less
    for s in range(n_draws):
        out[s], imaginary[s] = centre.real, centre.imag
    for mode in range(len(turned)):
        scale, xs, ys = basis[mode] * turned[mode], points[mode, 0], points[mode, 1]
        for s in range(n_draws):
            x, y = xs[s], ys[s]
            out[s] = out[s] + scale.real * x - scale.imag * y
            imaginary[s] = imaginary[s] + scale.real * y + scale.imag * x
    for s in range(n_draws):
        out[s] = out[s] * out[s] + imaginary[s] * imaginary[s]


@kernel
def _draw(
    points: np.ndarray,
    keys: np.ndarray,
    slot: np.ndarray,
    centre: np.ndarray,
    deviation: np.ndarray,
    basis: np.ndarray,
    user: np.ndarray,
    sinr: np.ndarray,
) -> None:
    """Fill `sinr`: (B, N, 1, S) for each group's `user`, or if there is none, (B, N, K, S)."""
    (n_slots, n_groups, n_users), n_modes, is_every = centre.shape, points.shape[1], len(user) == 0
    if len(slot) not in (1, n_slots) or len(deviation) not in (1, n_slots):
        raise ValueError("slot and deviation must be given once, or for each slot")
    if deviation.shape[1] not in (1, n_modes) or deviation.shape[2] not in (1, n_users):
        raise ValueError("deviation must have the shape (slots or 1, modes or 1, users or 1)")
    if not is_every:
        check_users(n_groups, user, n_slots, n_users)
    turned, imaginary = np.empty(n_modes, np.complex128), np.empty(N_DRAWS)
    for b in range(n_slots):
        episode = along(len(keys), b)
        key = _mixed(keys[episode], slot[along(len(slot), b)])
        for k in range(n_users):
            is_turned = False
            for n in range(n_groups):
                if is_every or user[b, n] == k:
                    if not is_turned:
                        _turn(
                            _mixed(key, k), deviation[along(len(deviation), b), :, along(deviation.shape[2], k)], turned
                        )
                        is_turned = True
                    row, out = basis[along(len(basis), k), n], sinr[b, n, k if is_every else 0]
                    _draw_group(points[episode], centre[b, n, k], row, turned, imaginary, out)
