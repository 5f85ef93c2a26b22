import gymnasium as gym
import numpy as np
import pytest

from ofdma_agents.solvers import csra, dsra, exact_dsra, solve_cells
from ofdma_agents.tasks.catalogue import scoring_of
from ofdma_gym import Allocation
from ofdma_gym.allocation import unpack
from slots import BLOCK_IDS, CELL_IDS, ONE_CELL_IDS, below_zero, is_discrete, whole


def started(env_id, **keywords):
    env = gym.make(env_id, **keywords).unwrapped
    env.reset(seed=0)
    env.action_space.seed(0)
    return env


@pytest.mark.parametrize("env_id", ONE_CELL_IDS)
@pytest.mark.parametrize("keywords", [{"sharing": False}, {"sharing": True}, {"action_mode": "multidiscrete"}])
def test_every_action_is_feasible_and_under_the_bound(env_id, keywords):
    env = started(env_id, **keywords)
    slot, actions = env.slot, [env.action_space.sample() for _ in range(20)]
    bound = csra(slot).upper_bound
    if "sharing" in keywords:
        best = env.encode(dsra(slot).allocation)
        actions += [np.full_like(best, corner) for corner in (-1, 0, 1)] + [
            np.sign(actions[0]),
            best,
            best + 1e-4 * actions[0],
        ]
    for action in actions:
        allocation = env.decode(action)
        assert (allocation.share * allocation.power).sum() <= slot.power
        assert 0 <= slot.expected_utility(allocation) <= bound
        assert keywords.get("sharing", True) or is_discrete(allocation)


@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [(env_id, {}) for env_id in ONE_CELL_IDS]
    + [
        ("OFDMA-SRA-Small-v0", keywords)
        for keywords in (
            {"snr_db": -60, "mcs": "nr"},
            {"snr_db": -15, "mcs": "nr", "pilot_snr_db": None},
            {"snr_db": 70, "pilot_snr_db": None},
            {"pilot_snr_db": -60},
            {"snr_db": -10, "utility": below_zero},
            {"snr_db": -20, "mcs": {"a": [0.5, 0.9], "b": [1, 0.2], "rate": [1, 3]}},
        )
    ],
)
def test_every_oracle_allocation_has_an_action(env_id, keywords):
    env = started(env_id, **keywords | {"sharing": True})
    for _ in range(10):
        slot = env.slot
        for solution in (csra(slot), exact_dsra(slot, max_nodes=5)):
            action = env.encode(solution.allocation)
            assert action in env.action_space
            assert slot.expected_utility(env.decode(action)) >= solution.utility * (1 - 1e-6)
        env.step(np.zeros_like(action))


@pytest.mark.parametrize("env_id", CELL_IDS)
@pytest.mark.parametrize("action_mode", ["box", "multidiscrete"])
def test_both_hold_for_several_cells(env_id, action_mode):
    env = started(env_id, action_mode=action_mode)
    slot, solution = env.slot, solve_cells(env.slot, max_boxes=500)
    best = env.encode(solution.allocation)
    assert best in env.action_space
    assert slot.expected_utility(env.decode(best)) >= solution.utility * (1 - 1e-6 if action_mode == "box" else 0.97)
    for action in (best, np.ones_like(best), *(env.action_space.sample() for _ in range(20))):
        allocation = env.decode(action)
        assert slot.is_feasible(allocation) and is_discrete(allocation)
        assert 0 <= slot.expected_utility(allocation) <= solution.upper_bound


@pytest.mark.parametrize("env_id", BLOCK_IDS)
@pytest.mark.parametrize("action_mode", ["box", "multidiscrete"])
def test_both_hold_for_transport_blocks(env_id, action_mode):
    env = started(env_id, action_mode=action_mode)
    link, slots = env.simulation.link, env.simulation.scored_slots
    answer = scoring_of(env.simulation).oracle.prove(slots)
    best = env.encode(unpack(answer.parts[0]))
    assert best in env.action_space
    worth = []
    for action in (best, np.ones_like(best), *(env.action_space.sample() for _ in range(20))):
        assert env.slot.is_feasible(env.decode(action)) and is_discrete(env.decode(action))
        worth.append(link.earnings(slots, env.simulation.decode(env.simulation.actions.checked(action, ()))).sum())
    assert 0.997 * answer.worth[0] <= worth[0] == max(worth) <= answer.worth[0]


def test_the_reward_is_the_decoded_allocations_utility_per_subchannel():
    env = started("OFDMA-SRA-Pricing-v0")
    action = env.action_space.sample()
    expected = env.slot.expected_utility(env.decode(action)) / 64
    assert env.step(action)[1] == pytest.approx(expected, rel=1e-12)


def test_the_documented_action_format():
    env = started("OFDMA-SRA-v0", n_subchannels=3, n_users=4)
    allocation = env.decode([-1, 0.1, 1, -1, 0, 1, 1, 0, -1])
    assert allocation.user[:2, 0].tolist() == [0, 2]
    assert allocation.mcs[:2, 0].tolist() == [0, 7]
    assert allocation.share[:, 0].tolist() == [1, 1, 0]
    assert allocation.power[:, 0] == pytest.approx([24, 6, 0])
    discrete = started("OFDMA-SRA-v0", n_subchannels=3, n_users=4, action_mode="multidiscrete")
    assert discrete.encode(allocation).tolist() == [0, 2, 0, 0, 7, 0, 32, 16, 0]
    with pytest.raises(ValueError, match="whole numbers"):
        discrete.step([4, 2, 0, 0, 7, 0, 32, 16, 0])


def test_encode_refuses_what_no_action_can_do():
    env = started("OFDMA-SRA-v0", n_subchannels=1)
    with pytest.raises(ValueError, match="over the budget"):
        env.encode(whole([0], [0], [11.0]))
    with pytest.raises(ValueError, match="sharing=True"):
        env.encode(Allocation([[0, 1]], [[0, 0]], [[0.5, 0.5]], [[10, 10]]))
