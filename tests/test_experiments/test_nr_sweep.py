"""The random sweep of the NR link's oracle can fail, and its own optimum is right."""

import dataclasses
import itertools

import numpy as np
import pytest

from ofdma_agents.solvers.blocks import oracle
from ofdma_experiments.checking import blocks
from ofdma_gym.nr import transport_block
from ofdma_gym.nr.carrier import Carrier


def test_the_optimum_is_the_best_of_all_allocations():
    carrier, weights = Carrier(11, 1, 4), np.array([1.0, 1.6])
    sinr_db = np.random.default_rng(0).uniform(0, 20, (3, 2))

    def bits(k, mine):
        each = [transport_block(mcs, carrier.elements[mine], sinr_db[mine, k]) for mcs in range(3, 29) if mine.any()]
        return max((block.bits * (1 - block.error_rate) for block in each), default=0)

    users = np.array(list(itertools.product((-1, 0, 1), repeat=3)))
    best = max(weights @ [bits(k, user == k) for k in (0, 1)] for user in users)
    assert blocks.optimum(blocks.BlockSlot(carrier, 10 ** (sinr_db[..., None] / 10), weights)) == pytest.approx(best)


@pytest.mark.parametrize(
    ("field", "factor", "claim"),
    [
        ("bound", 0.999, "enumeration never beats the bound"),
        ("bound", 1.1, "the bound is within"),
        ("value", 1 + 1e-6, "no allocation beats enumeration"),
        ("value", 1 - 1e-6, "every value is the allocation's"),
    ],
)
def test_the_sweep_would_find_an_oracle_that_is_a_little_off(cli, monkeypatch, field, factor, claim):
    def wrong(*arguments, solve=oracle.solve):
        schedule = solve(*arguments)
        return dataclasses.replace(schedule, **{field: getattr(schedule, field) * factor})

    monkeypatch.setattr(oracle, "solve", wrong)
    status, out, _ = cli("check-solvers", "--link", "nr", "--slots", 5)
    assert status == 1 and f"not so that NR: {claim}" in out and "of --link nr" in out


@pytest.mark.parametrize("number", [724, 2767])
def test_slots_on_the_steep_foot_of_an_error_curve(number):
    assert all(blocks.verdicts(*blocks.draw_slot(number)).values())
