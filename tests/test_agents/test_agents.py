import copy

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor

from ofdma_agents import AGENT_NAMES, make_agent
from ofdma_agents.making.names import standard_agents
from ofdma_agents.solvers import csra, dsra, exact_dsra
from ofdma_gym import ENV_IDS, RicianBelief, Slot
from slots import PAPER_IDS, whole


def chosen_by(name, **keywords):
    env = gym.make("OFDMA-SRA-Small-v0", **keywords).unwrapped
    observation, _ = env.reset(seed=3)
    return env.slot, env.decode(make_agent(name, env).predict(observation)[0])


@pytest.mark.parametrize("env_id", [*PAPER_IDS, "OFDMA-SRA-Feedback-v0"])  # elsewhere they also heed queues or cells
@pytest.mark.parametrize(("name", "solver"), [("csra", csra), ("dsra", dsra), ("exact-dsra", exact_dsra)])
def test_an_oracle_acts_from_the_observation_alone(env_id, name, solver):
    env, agent = gym.make(env_id, sharing=True).unwrapped, make_agent(name, gym.make(env_id, sharing=True))
    observation, _ = env.reset(seed=0)
    for step in range(5):
        slot, action = env.slot, agent.predict(observation)[0]
        myopic = Slot(slot.belief, slot.power / (100 - step if "Budget" in env_id else 1), slot.mcs, slot.utility)
        assert slot.expected_utility(env.decode(action)) == pytest.approx(solver(myopic).utility, rel=1e-6)
        observation = env.step(action)[0]


@pytest.mark.parametrize("env_id", ENV_IDS)
@pytest.mark.parametrize("action_mode", ["box", "multidiscrete"])
def test_a_batch_gets_the_actions_of_its_rows_on_any_number_of_threads(env_id, action_mode):
    env = gym.make_vec(env_id, 5, action_mode=action_mode)
    observations, _ = env.reset(seed=0)
    for name in standard_agents(env):
        actions = make_agent(name, env).predict(observations)[0]
        assert actions in env.action_space
        np.testing.assert_array_equal(actions, make_agent(name, env, threads=3).predict(observations)[0])
        np.testing.assert_array_equal(actions[0], make_agent(name, env).predict(observations[0])[0])


def test_equal_power_picks_the_best_option_at_an_even_split():
    slot, allocation = chosen_by("equal-power", weights=[1, 1.2, 0.9, 1.1], path_gains_db=[0, -2, 2, 1])
    best = 0
    for n in range(6):
        powers = np.eye(6)[n] * 10
        best += max(slot.expected_utility(whole([k] * 6, [m] * 6, powers)) for k, m in np.ndindex(4, 15))
    assert allocation.power[:, 0] == pytest.approx([10] * 6)
    assert slot.expected_utility(allocation) == pytest.approx(best)


def test_estimate_as_truth_is_dsra_with_no_error():
    slot, allocation = chosen_by("estimate-as-truth")
    believed = Slot(RicianBelief(slot.belief.mean_gain, 0), slot.power)
    assert believed.expected_utility(allocation) == pytest.approx(dsra(believed).utility, rel=1e-6)


def test_fp_rus_uses_no_instantaneous_csi():
    (_, one), (_, other) = chosen_by("fp-rus"), chosen_by("fp-rus", pilot_snr_db=None, n_taps=3)
    np.testing.assert_equal(vars(one), vars(other))
    assert (one.mcs[:, 0] == 1).all()  # 3 bits × 15/22 = 45/22 is the best on a Rayleigh channel at 10 dB


def test_round_robin_serves_everyone_alike():
    env = gym.make("OFDMA-SRA-Fair-v0", n_subchannels=1).unwrapped
    agent, (observation, _), served = make_agent("round-robin", env), env.reset(seed=0), []
    for _ in range(6):
        action = agent.predict(observation)[0]
        served.append(env.decode(action).user[0, 0])
        observation = env.step(action)[0]
    assert sorted(served) == list(range(6))


def test_sb3_evaluates_an_oracle():
    env = Monitor(gym.make("OFDMA-SRA-Shared-v0"))
    env.reset(seed=0)
    assert evaluate_policy(make_agent("csra", env), env, n_eval_episodes=3)[0] == pytest.approx(357.5, rel=0.02)


def test_an_agent_can_be_copied_and_made_for_any_vector_env():
    env = gym.make_vec("OFDMA-SRA-Small-v0", 2, vectorization_mode="sync")
    assert copy.deepcopy(make_agent("dsra", env)).predict(env.reset(seed=0)[0])[0] in env.action_space


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("drsa", "Did you mean 'dsra'"),
        ("", AGENT_NAMES[-1]),
        ("csra", "sharing=True"),
        ("power-price", "Budget"),
        ("runs/none", "no run folder"),
        ("no_such_module:act", "cannot import"),
        ("json:nothing", "has no 'nothing'"),
        ("math:pi", "predict method"),
        ("model.zip", "--trust-zip"),
    ],
)
def test_a_bad_name_says_why(name, cause):
    with pytest.raises(ValueError, match=cause):
        make_agent(name, gym.make("OFDMA-SRA-Small-v0"))


def test_a_bad_observation_says_why():
    env = gym.make("OFDMA-SRA-Small-v0")
    agent, result = make_agent("dsra", env), env.reset(seed=0)
    for observation, cause in [
        (result, "alone"),
        (result[0][1:], "shape"),
        (result[0] * np.nan, "NaN"),
        (-result[0], "unnormalised"),
    ]:
        with pytest.raises(ValueError, match=cause):
            agent.predict(observation)
