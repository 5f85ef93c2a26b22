"""Draws from a joint belief: their law, and what they may depend on."""

import numpy as np
import pytest

from ofdma_gym.nr import batch
from ofdma_gym.nr.draws import BeliefDraws

N, K = 4, 3


def belief(basis_shape, n_slots):
    rng = np.random.default_rng(0)
    n_modes = basis_shape[-1] if basis_shape else N
    centre, basis = (rng.normal(size=(*shape, 2)) @ [1, 1j] for shape in ((n_slots, N, K), basis_shape or ()))
    return centre, rng.uniform(0.2, 1, (n_slots, n_modes, K)), basis if basis_shape else None


@pytest.mark.parametrize("basis_shape", [(N, 2), (K, N, 3), None])
def test_means_are_unbiased_and_beat_plain_sampling(basis_shape):
    centre, deviation, basis = belief(basis_shape, 1)
    n_seeds, n_modes = 1000, deviation.shape[1]
    sinr = BeliefDraws(range(n_seeds), n_modes).sinr(7, centre.repeat(n_seeds, axis=0), deviation, basis)
    for k in range(K):
        # For h ~ CN(c, Σ), E exp(−s·|h|²) = exp(−s·cᴴ(I + sΣ)⁻¹c) / det(I + sΣ), which depends on the joint law.
        root = np.broadcast_to(np.eye(N) if basis is None else basis, (K, N, n_modes))[k] * deviation[0, :, k]
        matrix, c = np.eye(N) + 0.1 * root @ root.conj().T, centre[0, :, k]
        exact = (np.exp(-0.1 * c.conj() @ np.linalg.solve(matrix, c)) / np.linalg.det(matrix)).real
        values = np.exp(-0.1 * sinr[:, :, k].sum(axis=1))
        means = values.mean(axis=1)
        assert abs(means.mean() - exact) < 4 * means.std() / np.sqrt(n_seeds)
        assert means.std() < 0.7 * values.std() / np.sqrt(128)


@pytest.mark.parametrize("basis_shape", [(N, 2), (K, N, 3), None])
def test_a_draw_depends_on_its_seed_and_slot_alone(basis_shape):
    centre, deviation, basis = belief(basis_shape, 3)
    draws = BeliefDraws([5, 6, 7], deviation.shape[1])
    every = draws.sinr(np.array([0, 1, 2]), centre, deviation, basis)
    user = np.random.default_rng(1).integers(-1, K, (3, N))
    own = draws.sinr(np.array([0, 1, 2]), centre, deviation, basis, user)
    assert np.array_equal(own[user >= 0], batch.scheduled(every, user)[user >= 0])
    for seed, slot in ((6, 1), (6, 2), (5, 1)):
        alone = BeliefDraws([seed], deviation.shape[1]).sinr(slot, centre[1:2], deviation[1:2], basis)
        assert np.all((alone[0] == every[1]) == ((seed, slot) == (6, 1)))


def test_shapes_that_do_not_fit_are_refused():
    centre, deviation, basis = belief((N, 2), 2)
    with pytest.raises(ValueError, match="seeds for 3"):
        BeliefDraws([0, 1, 2], 2).sinr(0, centre, deviation, basis)
    with pytest.raises(ValueError, match="basis"):
        BeliefDraws([0, 1], 2).sinr(0, centre, deviation)
    with pytest.raises(ValueError, match="user's index"):
        BeliefDraws([0, 1], 2).sinr(0, centre, deviation, basis, np.full((2, N), K))
