"""The NR link's blocks, against Sionna's stored results, Sionna itself, and each other."""

import csv
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from ofdma_gym.nr import batch, sionna_phy, transport_block
from ofdma_gym.nr.adaptation import CQIReports, LinkAdaptation
from ofdma_gym.nr.carrier import Carrier

CARRIER = Carrier.of_bandwidth(20)
CQI_MCS = dict(zip(range(4, 16), [4, 6, 8, 11, 13, 15, 18, 20, 22, 24, 26, 28], strict=True))


def allocations(carrier, n_slots, n_users, seed=0):
    """Users, MCSs, and SINRs near those MCSs' waterfalls."""
    rng = np.random.default_rng(seed)
    user, mcs = rng.integers(-1, n_users, (n_slots, carrier.n_groups)), rng.integers(26, size=(n_slots, n_users))
    sinr_db = rng.normal(0.85 * mcs - 1, 2)[:, None] + rng.normal(0, 2, (n_slots, carrier.n_groups, n_users))
    return user, mcs, 10 ** (sinr_db / 10)


def test_blocks_match_the_reference():
    path = Path(os.environ.get("OFDMA_GYM_DATA", "")) / "nr_block_reference.csv"
    if not path.exists():
        pytest.skip("OFDMA_GYM_DATA has no reference blocks")
    rows = list(csv.DictReader(path.read_text().splitlines()))
    assert rows
    for row in rows:
        sinr_db = np.array(row["sinr_db"].split(";"), float)
        mcs, elements = int(row["mcs"]), int(row["resource_elements_per_group"])
        block = transport_block(mcs, elements, sinr_db)
        assert (block.bits, block.code_blocks) == (int(row["transport_block_bits"]), int(row["code_blocks"]))
        assert block.effective_sinr_db == pytest.approx(float(row["effective_sinr_db"]), abs=1e-4)
        as_sionna_rounds = transport_block(mcs, elements * len(sinr_db), round(block.effective_sinr_db, 1))
        assert as_sionna_rounds.error_rate == pytest.approx(float(row["tbler"]), abs=1e-3)


def test_a_full_band_and_the_limits_of_the_curves():
    block = transport_block(28, CARRIER.elements, np.full(13, 300))
    assert (block.effective_sinr_db, block.bits, block.code_blocks) == (pytest.approx(30), 40976, 5)
    assert block.error_rate == pytest.approx(1 - (1 - 0.004333) ** 5)
    faint = transport_block(3, 1, -300)
    assert (faint.effective_sinr_db, faint.bits, faint.code_blocks) == (pytest.approx(-30), 24, 1)
    assert transport_block(9, [100, 200], [1, 7]).effective_sinr_db == pytest.approx(
        transport_block(9, 100, [1, 7, 7]).effective_sinr_db
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: transport_block(2, 144, [0]), "from 3 to 28"),
        (lambda: transport_block(5.0, 144, [0]), "mcs"),
        (lambda: transport_block(5, 0, [0]), "resource_elements"),
        (lambda: transport_block(5, 14.5, [0]), "whole numbers"),
        (lambda: transport_block(5, [144, 144], [0, 1, 2]), "each of the 3 groups"),
        (lambda: transport_block(5, 144, []), "empty"),
        (lambda: transport_block(5, 144, [np.nan]), "NaN"),
        (lambda: transport_block(5, 144, [[0, 1]]), "one block"),
        (lambda: Carrier.of_bandwidth(21), "Choose from: 5, 10"),
        (lambda: Carrier.of_bandwidth(20, 30), "numerology"),
        (lambda: Carrier.of_blocks(276), "resource_blocks"),
        (lambda: batch.block_bits(CARRIER, np.full((1, 13), 2), np.zeros((1, 2), int)), "user's index"),
        (lambda: batch.block_bits(CARRIER, np.zeros((1, 13), int), np.full((1, 2), 26)), "from 0 to 25"),
        (lambda: batch.block_bits(CARRIER, np.zeros((1, 12), int), np.zeros((1, 2), int)), "carrier's groups"),
        (lambda: CQIReports(CARRIER).report(np.full((1, 13, 2), np.nan)), "finite"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_carriers():
    assert (CARRIER.resource_blocks, CARRIER.slot_ms, CARRIER.group_spacing_hz) == (51, 0.5, 1.44e6)
    assert CARRIER.elements.tolist() == [576] * 12 + [432]
    carriers = [Carrier.of_blocks(count) for count in range(1, 276)]
    assert [carriers[count - 1].group_size for count in (36, 37, 72, 73, 144, 145)] == [2, 4, 4, 8, 8, 16]
    assert max(one.n_groups for one in carriers) == 18
    assert all(one.group_blocks.sum() == one.resource_blocks and one.group_blocks.min() > 0 for one in carriers)


def test_a_batch_is_the_mean_of_single_blocks():
    user, mcs, sinr = allocations(CARRIER, 12, 7)
    draws = sinr[..., None] * [0.7, 1.0, 1.5]
    own = batch.scheduled(draws, user)
    bits, chance = batch.block_bits(CARRIER, user, mcs), batch.success(CARRIER, user, mcs, own)
    best = batch.best_mcs(CARRIER, user, own, 7)
    for b, k in np.ndindex(mcs.shape):
        groups = user[b] == k
        if not groups.any():
            assert bits[b, k] == chance[b, k] == 0
            continue
        blocks = [
            [transport_block(m, CARRIER.elements[groups], one) for one in 10 * np.log10(draws[b, groups, k].T)]
            for m in range(3, 29)
        ]
        chances = np.array([np.mean([1 - block.error_rate for block in each]) for each in blocks])
        assert (bits[b, k], chance[b, k]) == (blocks[mcs[b, k]][0].bits, pytest.approx(chances[mcs[b, k]]))
        goodput = chances * [each[0].bits for each in blocks]
        assert goodput[best[b, k]] == pytest.approx(goodput.max())


def highest(levels, elements, sinr, target=0.1):
    """The highest level whose MCS meets the target, or None."""
    errors = {level: transport_block(mcs, elements, 10 * np.log10(sinr)).error_rate for level, mcs in levels.items()}
    return max((level for level, error in errors.items() if error <= target), default=None)


def test_link_adaptation_takes_the_highest_mcs_that_meets_the_target():
    user, _, sinr = allocations(CARRIER, 8, 3)
    adaptation, levels = LinkAdaptation(CARRIER, 0.2), dict(enumerate(range(3, 29)))
    mcs, rates = adaptation.mcs(user, sinr), adaptation.rates(sinr)
    for b, k in np.ndindex(mcs.shape):
        groups = user[b] == k
        if groups.any():
            assert mcs[b, k] == (highest(levels, CARRIER.elements[groups], sinr[b, groups, k], 0.2) or 0)
        for n in (0, 12):
            level = highest(levels, CARRIER.elements[n], sinr[b, n, k], 0.2)
            bits = transport_block(3 + (level or 0), CARRIER.elements[n], 0).bits
            assert 0 < rates[b, n, k] < bits if level is None else rates[b, n, k] == bits


def test_cqi_is_the_highest_that_meets_the_target():
    reports, sinr = CQIReports(CARRIER), allocations(CARRIER, 8, 3)[2]
    wideband, offsets = reports.report(sinr)
    assert set(offsets.flat) == {-1, 0, 1, 2}
    for b, k in np.ndindex(wideband.shape):
        assert max(wideband[b, k], 3) == (highest(CQI_MCS, CARRIER.elements, sinr[b, :, k]) or 3)
        for n in (0, 5, 12):
            if subband := highest(CQI_MCS, CARRIER.elements[n], sinr[b, n, k]):
                assert offsets[b, n, k] == np.clip(subband - wideband[b, k], -1, 2)


def test_each_cqi_starts_at_its_threshold():
    reports = CQIReports(CARRIER)
    for shift, expected in ((1e-6, np.arange(16)), (-1e-6, np.maximum(np.arange(16) - 1, 0))):
        flat = np.full((1, 13, 16), 10 ** ((reports.wideband_db + shift) / 10))
        assert reports.report(flat)[0][0].tolist() == expected.tolist()
    assert np.ptp(np.diff(reports.wideband_db[:5])) < 1e-9
    assert np.all(np.isfinite(CQIReports(Carrier.of_blocks(275)).wideband_db[:15]))
    assert transport_block(15, 432, reports.subband_db[12, 9]).error_rate == pytest.approx(0.1)


def test_sizes_are_sionnas():
    torch = pytest.importorskip("torch")
    pytest.importorskip("sionna")
    sionna_phy.load()
    from sionna.phy.nr.utils import calculate_tb_size, decode_mcs_index

    rng = np.random.default_rng(0)
    elements = np.concatenate([np.exp(rng.uniform(0, 10.7, 3000)).astype(int), np.repeat(144 * np.arange(1, 276), 26)])
    mcs = 3 + np.arange(len(elements)) % 26
    order, rate = decode_mcs_index(torch.tensor(mcs), 1, is_pusch=False)
    bits, _, counts, *_ = calculate_tb_size(order, rate, num_coded_bits=order * torch.tensor(elements))
    blocks = [transport_block(m, count, 0) for m, count in zip(mcs, elements, strict=True)]
    assert [(one.bits, one.code_blocks) for one in blocks] == list(zip(bits.tolist(), counts.tolist(), strict=True))


@pytest.mark.parametrize("resource_blocks", [3, 51, 273])
def test_error_rates_are_sionnas(resource_blocks):
    pytest.importorskip("sionna")
    carrier = Carrier.of_blocks(resource_blocks)
    user, mcs, sinr = allocations(carrier, 400, 4)
    sinr[:10, 0], sinr[10:20] = 0.0, 1e9
    bits = sionna_phy.block_bits(carrier, user, mcs)
    error_rate = 1 - sionna_phy.success(carrier, user, mcs, batch.scheduled(sinr, user))
    worse, ours, better = (
        1 - batch.success(carrier, user, mcs, batch.scheduled(sinr * 10 ** (shift / 10), user))
        for shift in (-0.06, 0, 0.06)
    )
    assert np.array_equal(bits, batch.block_bits(carrier, user, mcs))
    assert np.all((better - 0.01 <= error_rate) & (error_rate <= worse + 0.01))
    assert np.mean((ours > 0.05) & (ours < 0.95)) > 0.05
    assert np.sum(bits * (1 - error_rate)) == pytest.approx(np.sum(bits * (1 - ours)), rel=0.005)


def test_sionna_is_loaded_late_and_leaves_torch_as_it_was():
    pytest.importorskip("sionna")
    program = """
import sys, numpy as np, ofdma_gym
assert ofdma_gym.nr.transport_block
from ofdma_gym.nr import carrier, sionna_phy
assert not {"torch", "sionna"} & set(sys.modules)
import torch
def state():
    return torch.get_rng_state().tolist(), torch.get_default_dtype(), torch.get_num_threads(), torch.is_grad_enabled()
torch.manual_seed(1)
before = state()
sionna_phy.success(carrier.Carrier.of_blocks(2), np.array([[0]]), np.array([[3]]), np.ones((1, 1, 1)))
assert state() == before
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_a_missing_sionna_names_the_extra(monkeypatch):
    sionna_phy.load.cache_clear()
    monkeypatch.setitem(sys.modules, "sionna.sys", None)
    with pytest.raises(ImportError, match=r"ofdma-gym\[sionna\]"):
        sionna_phy.load()
