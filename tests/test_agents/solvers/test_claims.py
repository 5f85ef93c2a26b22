"""The solvers' claims, in the corners where they are hardest to keep."""

import itertools

import gymnasium as gym
import numpy as np
import pytest

from ofdma_agents import evaluate
from ofdma_agents.solvers import csra, dsra, exact_dsra
from ofdma_experiments.checking import claims
from ofdma_experiments.checking.families import FAMILIES, OTHERS_EVERY, draw_slot
from ofdma_gym import MCSTable, RicianBelief, Slot
from ofdma_gym.utilities import Goodput

SMALL, NR = "OFDMA-SRA-Small-v0", "OFDMA-SRA-NR-v0"


def first_slots(env_id, seeds, **keywords):
    env = gym.make(env_id, **keywords).unwrapped
    for seed in seeds:
        env.reset(seed=seed)
        yield env.slot


def test_the_sweep_finds_nothing(cli):
    status, out, _ = cli("check-solvers", "--slots", 1500)
    assert status == 0, out
    assert "1,500" in out and "1,530" in out  # with the NR link's


def test_every_family_keeps_the_claims():
    drawn = [draw_slot(OTHERS_EVERY * turn) for turn in range(len(FAMILIES))]
    assert {family for family, _, _ in drawn} == set(FAMILIES)
    for turn, (family, slot, generator) in enumerate(drawn):
        assert all(claims.verdicts(slot, generator, is_thorough=turn % 5 == 0).values()), family


def test_the_sweep_would_find_a_bound_that_is_a_little_low(cli, monkeypatch):
    def too_hopeful(slot, *arguments):
        solution = csra(slot, *arguments)
        return type(solution)(solution.allocation, solution.utility, solution.upper_bound * (1 - 3e-9), solution.mu)

    monkeypatch.setattr(claims, "csra", too_hopeful)
    status, out, _ = cli("check-solvers", "--slots", 5)
    assert status == 1
    assert "not so that nothing beats a bound" in out


@pytest.mark.parametrize(
    ("env_id", "keywords", "seeds", "kappa"),
    [(NR, {}, [57], 1e-3), (SMALL, {"mcs": "nr", "snr_db": -20}, range(40), 1e-15), (NR, {}, range(25), 1e-15)],
)
def test_table_one_keeps_to_the_budget(env_id, keywords, seeds, kappa):
    for slot in first_slots(env_id, seeds, **keywords):
        solution, best = csra(slot, kappa), csra(slot).utility
        assert slot.is_feasible(solution.allocation)
        assert solution.utility >= best * (1 - 1e-8) - kappa * slot.power


@pytest.mark.parametrize("exponent", np.arange(-10, -6, 0.25))
def test_the_bound_holds_at_a_tiny_power(exponent):
    slot = Slot(RicianBelief([[1, 2]], 0), 10**exponent, utility=Goodput([1, 2]))
    best = 2 * 2 * -np.expm1(-0.5 * 2 * 10**exponent)  # all of it to the second user, with QPSK
    assert best <= csra(slot).upper_bound <= best * (1 + 1e-8)


def test_exact_dsra_proves_codes_at_low_power():
    for slot in first_slots(SMALL, range(27), mcs="nr", snr_db=-20):
        solution = exact_dsra(slot)
        assert solution.utility <= solution.upper_bound <= solution.utility * (1 + 1e-8)


def test_dsra_is_near_the_optimum_with_codes():
    slots = first_slots(SMALL, range(40), mcs="nr", snr_db=-10, pilot_snr_db=None)
    losses = [1 - dsra(slot).utility / exact_dsra(slot).upper_bound for slot in slots]
    assert np.mean(losses) < 0.005


def test_csra_meets_its_bound_on_a_single_code():
    for a, variance, power in itertools.product([40, 4e3, 1e6], [0.01, 0.3, 3], np.geomspace(0.1, 100, 12)):
        solution = csra(Slot(RicianBelief([[1], [0.6], [0]], variance), power, MCSTable(a, 0.2, 2)))
        assert solution.upper_bound <= solution.utility * (1 + 1e-8)


@pytest.mark.parametrize("keywords", [{"snr_db": 50}, {"snr_db": 70}, {"snr_db": 30, "mcs": "nr"}, {"snr_db": 90}])
@pytest.mark.parametrize("pilot_snr_db", [None, 10])
def test_an_oracle_loses_little_to_multidiscrete_actions(keywords, pilot_snr_db):
    keywords = keywords | {"sharing": True, "action_mode": "multidiscrete", "pilot_snr_db": pilot_snr_db}
    report = evaluate(SMALL, ["csra", "dsra"], slots=100, max_episode_steps=1, **keywords)
    for score in report.agents.values():
        assert min(score.returns) > 0.7 * report.bound
        assert score.fraction_of_bound > 0.995


@pytest.mark.parametrize("number", [54691, 64691, 69948, 84677, 124393, 199100])
def test_slots_that_only_a_long_sweep_meets(number):
    """A budget that is a billionth of what a code needs, and a utility under which idling pays."""
    _, slot, generator = draw_slot(number)
    assert all(claims.verdicts(slot, generator, is_thorough=True).values())


def test_table_one_spends_the_budget_on_a_nearly_straight_curve(cli):
    status, out, _ = cli("check-solvers", "--first", 828_300, "--slots", 1)
    assert status == 0 and "Table I" in out, out
