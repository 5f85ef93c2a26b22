"""The NR link's oracle, against enumeration with the link's own formula."""

import itertools

import numpy as np
import pytest

from ofdma_agents.solvers.blocks import envelopes, oracle, sets
from ofdma_gym.nr import batch
from ofdma_gym.nr.carrier import Carrier
from ofdma_gym.nr.draws import BeliefDraws
from ofdma_gym.radio.profiles import paths, profile_modes

CARRIER = Carrier.of_bandwidth(20)


def stale_draws(carrier, n_slots, n_users, seed=0, snr_db=(0, 20)):
    rng = np.random.default_rng(seed)
    basis, variances = profile_modes(carrier.n_groups, carrier.group_spacing_hz, *paths("TDL-C", 300.0))
    deviation = np.sqrt(variances[:, None] * 10 ** (rng.uniform(*snr_db, (n_slots, 1, n_users)) / 10))
    modes = deviation * (rng.normal(size=(*deviation.shape, 2)) @ [1, 1j]) / np.sqrt(2)
    correlation = rng.uniform(0.85, 0.98, (n_slots, 1, 1))
    draws = BeliefDraws(range(n_slots), len(variances))
    return draws.sinr(0, basis @ (correlation * modes), deviation * np.sqrt(1 - correlation**2), basis)


def some_weights(n_users, seed=0):
    """Equal, mildly unequal, and very unequal with a zero."""
    rng = np.random.default_rng(seed)
    uneven = 10 ** rng.uniform(-4, 4, n_users) * (np.arange(n_users) != 1)
    return [np.ones(n_users), rng.uniform(0.5, 2, n_users), uneven]


def bits_on_every_set(carrier, sinr):
    """(K, 2^N) at the best MCS, for one slot's draws."""
    user = (np.arange(2**carrier.n_groups)[:, None] >> np.arange(carrier.n_groups) & 1) - 1
    table = np.zeros((sinr.shape[1], len(user)))
    for k in range(len(table)):
        own = np.repeat(sinr[None, :, k], len(user), axis=0)
        for m in range(26):
            mcs = np.full((len(user), 1), m)
            bits = batch.block_bits(carrier, user, mcs) * batch.success(carrier, user, mcs, own)
            table[k] = np.maximum(table[k], bits[:, 0])
    return table


def best_split(table):
    """The greatest sum over disjoint sets, by dynamic programming over all 3^N pairs of them."""
    before = added = np.zeros(1, int)
    for n in range(table.shape[1].bit_length() - 1):
        before, added = np.r_[before, before | 1 << n, before], np.r_[added, added, added | 1 << n]
    best = np.zeros(table.shape[1])
    for values in table:
        np.maximum.at(best, before | added, best[before] + values[added])
    return best.max()


@pytest.mark.parametrize("n_draws", [1, 128])
@pytest.mark.parametrize("carrier", [Carrier.of_blocks(1), Carrier.of_blocks(7), Carrier(275, 1, 64)])
@pytest.mark.parametrize("snr_db", [(-15, 0), (0, 20), (15, 40)])
def test_the_bound_is_just_above_enumeration(carrier, n_draws, snr_db):
    sinr = stale_draws(carrier, 6, 3, snr_db=snr_db)[..., :n_draws]
    tables = [bits_on_every_set(carrier, one) for one in sinr]
    users = np.array(list(itertools.product(range(-1, 3), repeat=carrier.n_groups)))
    masks = (users[:, None] == np.arange(3)[:, None]) @ (1 << np.arange(carrier.n_groups))
    for weights in some_weights(3):
        best = np.array([np.max(table[np.arange(3), masks] @ weights) for table in tables])
        solved, found = oracle.solve(carrier, sinr, weights), oracle.search(carrier, sinr, weights)
        assert np.all(solved.bound >= best)
        assert np.all(np.maximum(solved.value, found.value) <= best * (1 + 1e-12))
        assert np.all(solved.bound <= 1.005 * solved.value + 2 * weights.max())
        assert np.all(weights[solved.user[solved.user >= 0]] > 0)


@pytest.mark.parametrize(("n_draws", "seed"), [(1, 0), (1, 1), (6, 2)])
def test_the_bound_is_just_above_the_exhaustive_programme(n_draws, seed):
    sinr = stale_draws(CARRIER, 1, 8, seed)[..., :n_draws]
    table = bits_on_every_set(CARRIER, sinr[0])
    for weights in [*some_weights(8, seed), 1 / table[:, -1].clip(100)]:
        best, solved = best_split(weights[:, None] * table), oracle.solve(CARRIER, sinr, weights)
        assert solved.value[0] * (1 - 1e-12) <= best <= solved.bound[0] <= 1.003 * solved.value[0]


@pytest.mark.parametrize("carrier", [Carrier.of_blocks(3), CARRIER, Carrier.of_blocks(273)])
def test_each_envelope_is_above_the_link_at_every_sinr(carrier):
    tables, e = envelopes.envelopes_of(carrier), np.random.default_rng(0).uniform(0, 1, 3000) ** 2
    for first in (0, carrier.n_groups // 2, carrier.n_groups - 1):
        user = np.tile(np.where(np.arange(carrier.n_groups) < first, -1, 0), (len(e), 1))
        row = tables.row[carrier.group_blocks[first:].sum()]
        for m, beta in enumerate(envelopes.BETA):
            sinr = np.repeat(-beta * np.log(e)[:, None, None], carrier.n_groups, axis=1)
            chance = batch.success(carrier, user, np.full((len(e), 1), m), sinr)[:, 0]
            staircase = tables.staircase[row, m, (e * envelopes.STEPS).astype(int)]
            floor, intercept, slope = tables.ramp[row, m]
            assert np.all(chance <= staircase * (1 + 2.0**-23))
            assert np.all(staircase <= np.clip(intercept - slope * e, floor, 1))


@pytest.mark.parametrize("carrier", [Carrier.of_blocks(13), Carrier(51, 1, 8)])
def test_every_set_has_a_bound_above_its_bits(carrier):
    tables = envelopes.envelopes_of(carrier)
    for sinr in stale_draws(carrier, 2, 6, snr_db=(-5, 25))[..., :32]:
        channel = envelopes.channel_of(tables, sinr.astype(np.float32))
        bounds = sets.ramp_table(tables, channel, np.ones(6)) * envelopes.summing_margin(32)
        assert np.all(bounds >= bits_on_every_set(carrier, sinr))


def test_exponentials_err_downward_but_for_rounding():
    sinr = np.geomspace(1e-6, 1e9, 5000)
    channel = envelopes.channel_of(envelopes.envelopes_of(Carrier.of_blocks(1)), np.float32(sinr[None, None]))
    exact = np.exp(-sinr / envelopes.BETA[:, None])
    assert np.all(channel.terms[0, :, 0] <= exact * (1 + 2e-5) + 1e-15)
    assert channel.terms[0, :, 0] == pytest.approx(exact, abs=1e-5)


def test_the_search_is_close_and_a_good_start_is_kept():
    sinr, weights = stale_draws(CARRIER, 8, 8), some_weights(8)[1]
    solved, found = oracle.solve(CARRIER, sinr, weights), oracle.search(CARRIER, sinr, weights)
    assert np.mean(solved.value / solved.bound) > 0.999
    assert np.mean(found.value / solved.bound) > 0.995
    assert np.array_equal(oracle.search(CARRIER, sinr, weights, solved.user).user, solved.user)
    assert np.all(oracle.search(CARRIER, sinr, weights, np.full((8, 13), -1)).value > 0.95 * solved.bound)


@pytest.mark.parametrize(("level", "weight"), [(0.0, 1.0), (10.0, 0.0), (10.0, 1.0), (np.inf, 1.0)])
def test_slots_in_which_all_users_tie(level, weight):
    sinr = np.full((1, 13, 4, 1), level)
    best = best_split(weight * bits_on_every_set(CARRIER, sinr[0, :, :1]).repeat(4, axis=0))
    solved = oracle.solve(CARRIER, sinr, np.full(4, weight))
    assert 0.999 * best <= solved.value[0] <= solved.bound[0]
    assert best <= solved.bound[0] <= 1.003 * best + 1e-3


def test_past_its_size_there_is_a_search_and_no_bound():
    carrier = Carrier(30, 1, 1)
    sinr = stale_draws(carrier, 1, 3)
    found = oracle.search(carrier, sinr, np.ones(3))
    assert found.bound is None
    assert found.value[0] > 0
    with pytest.raises(ValueError, match="no bound for 3 users on 30 groups"):
        oracle.solve(carrier, sinr, np.ones(3))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"weights": [1, -1]}, "weights"),
        ({"weights": [1, 1, 1]}, "weights"),
        ({"sinr": np.full((1, 13, 2, 1), np.nan)}, "NaN"),
        ({"sinr": np.ones((1, 12, 2, 1))}, "13 groups"),
        ({"start": np.full((1, 13), 2)}, "start"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        oracle.solve(CARRIER, **{"sinr": np.ones((1, 13, 2, 1)), "weights": [1, 1]} | change)
