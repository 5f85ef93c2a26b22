"""A link, a kind of CSI and a task combine."""

import itertools
import pickle

import gymnasium as gym
import numpy as np
import pytest
from pettingzoo.test import parallel_api_test

import ofdma_gym
from ofdma_agents import evaluate, make_agent
from ofdma_gym.assembly.catalogue import CSIS, LINKS, TASKS

FAIR, TRAFFIC, FEEDBACK = (f"OFDMA-SRA-{name}-v0" for name in ("Fair", "Traffic", "Feedback"))
TINY = {"n_subchannels": 3, "n_users": 2}
TOTALS = [f"{name}_bits" for name in ("arrived", "delivered", "dropped", "queued", "in_flight")]


def refusal_of(link, n_cells, csi, task):
    """Words of the reason, if physics rules the combination out."""
    if csi == "cqi" and link == "paper":
        return "one transport block over a band"
    if task == "budget" and n_cells > 1:
        return "supply of its own" if link == "paper" else "one cell"
    if link == "nr" and (n_cells > 1 or task == "budget"):
        return "a neighbour's blocks fade" if n_cells > 1 else "fixed power"
    return None


@pytest.mark.parametrize(("link", "n_cells", "csi", "task"), list(itertools.product(LINKS, (1, 3), CSIS, TASKS)))
def test_every_combination_runs_or_is_refused_for_a_reason(link, n_cells, csi, task):
    keywords = {"link": link, "n_cells": n_cells, "csi": csi, "task": task, "n_users": 2, "snr_db": 15}
    keywords |= {"resource_blocks": 5} if link == "nr" else {}
    keywords |= {"n_subchannels": 3} | ({"horizon": 3} if task != "slot" or csi != "pilots" else {})
    keywords |= {"traffic": {"kind": "voice", "period_ms": 1}} if task == "traffic" else {}
    if reason := refusal_of(link, n_cells, csi, task):
        with pytest.raises(ValueError, match=reason):
            gym.make(FAIR, **keywords)
        return
    env, envs = (
        gym.make(FAIR, render_mode="rgb_array", **keywords),
        gym.make_vec(FAIR, 2, render_mode="ansi", **keywords),
    )
    env.reset(seed=1), envs.reset(seed=0), envs.action_space.seed(0)
    for _ in range(3):
        actions, env = envs.action_space.sample(), pickle.loads(pickle.dumps(env))
        (observation, reward, *_), (observations, rewards, *_) = env.step(actions[1]), envs.step(actions)
        assert observation in env.observation_space and reward == pytest.approx(rewards[1])
        np.testing.assert_allclose(observation, observations[1], atol=1e-6)
    assert env.render().shape[0] % 16 == 0 and "subchannel" in envs.render()[0]

    report = evaluate(FAIR, slots=3, **keywords)  # it raises an error if any agent passes the bound
    assert len(report.agents) >= 3 and max(score.utility for score in report.agents.values()) > 0
    assert report.bound is not None and report.holds_on_mean == (task == "traffic" and csi != "pilots")


@pytest.mark.parametrize(
    ("env_id", "spelled"), [(FEEDBACK, {"csi": "acks"}), ("OFDMA-SRA-Cells-v0", {"n_cells": 3})], ids=["acks", "cells"]
)
def test_a_spelling_is_the_slot_task(env_id, spelled):
    envs = gym.make(env_id), gym.make(env_id, task="slot", **spelled)
    action = envs[0].action_space.sample()
    np.testing.assert_equal(*([env.reset(seed=0), env.step(action), env.step(action)] for env in envs))


def test_an_ids_keywords_give_way_to_another_part_and_a_users_do_not():
    assert gym.make(FAIR, csi="acks").unwrapped.pilot_snr_db is None
    assert gym.make(TRAFFIC, task="fair").unwrapped.epsilon == 0.01
    with pytest.raises(ValueError, match="pilot_snr_db must be None"):
        gym.make(FAIR, csi="acks", pilot_snr_db=3)
    with pytest.raises(TypeError, match='belongs to task="traffic"'):
        gym.make(TRAFFIC, task="fair", load=2)
    with pytest.raises(TypeError, match='belongs to csi="acks"'):
        gym.make(FAIR, feedback_delay=2)


@pytest.mark.parametrize("env_id", [FAIR, TRAFFIC, FEEDBACK])
@pytest.mark.parametrize("n_cells", [1, 3])
def test_no_field_and_no_sampled_reward_tells_of_an_outcome_before_it_is_heard(env_id, n_cells):
    """Two envs differ only in their fading, from slot 2 on. They must look alike for `feedback_delay` more slots."""
    keywords = TINY | {"csi": "acks", "n_cells": n_cells, "feedback_delay": 4, "reward": "ack", "snr_db": 25}
    env = gym.make(env_id, **keywords, **({"load": 5} if env_id == TRAFFIC else {}))
    env.reset(seed=3)
    action = np.repeat([0.1, -0.8, 0.2], 3 * n_cells)
    for _ in range(12):
        env.step(action)
    faded = pickle.loads(pickle.dumps(env))
    faded.unwrapped.simulation.link.fading.state = 0 * faded.unwrapped.simulation.link.fading.state
    are_alike = []
    for _ in range(4):
        (ours, reward, *_), (theirs, other_reward, *_) = env.step(action), faded.step(action)
        are_alike.append(np.array_equal(ours, theirs) and reward == other_reward)
    assert are_alike == [True, True, True, False]


def test_served_follows_the_acknowledgements_and_the_score_the_genie():
    env = gym.make(FAIR, csi="acks", info=["decoded"], snr_db=20, **TINY)
    env.reset(seed=0)
    action, delivered, score = np.repeat([-1, -1, 1], 3), 0, 0  # user 0, at 2 bits a channel use
    for _ in range(100):
        observation, _, _, _, info = env.step(action)
        delivered, score = delivered + 2 * info["decoded"].sum() / 300, score + info["expected_utility"]
    served = env.unwrapped.split_observation(observation)["served"]
    assert served == pytest.approx([np.log10(1 + delivered / 0.01) / 2, 0], rel=1e-6)
    assert 1e-4 < abs(score - np.log1p(delivered / 0.01)) < 0.2


@pytest.mark.parametrize("seed", range(12))
def test_queues_that_follow_acknowledgements_conserve_bits(seed):
    rng = np.random.default_rng(seed)
    traffic = {"kind": "files", "bits": rng.uniform(500, 2e4), "period_ms": 3, "deadline_ms": int(rng.integers(1, 9))}
    keywords = {"traffic": traffic, "feedback_delay": int(rng.integers(1, 6)), "n_cells": int(rng.choice([1, 3]))}
    keywords |= {"pay_for": str(rng.choice(["bits", "packets"])), "buffer_bits": rng.choice([None, 3e4])}
    keywords |= {"sharing": keywords["n_cells"] == 1 and seed % 2 == 0}
    envs = gym.make_vec(TRAFFIC, 3, csi="acks", horizon=40, snr_db=30, info=TOTALS, **TINY, **keywords)
    envs.reset(seed=seed), envs.action_space.seed(seed)
    paid, most_in_flight = np.zeros(3), 0
    for _ in range(40):
        _, rewards, _, _, info = envs.step(envs.action_space.sample() / 2 - 0.3)
        arrived, delivered, *rest = (info[name] for name in TOTALS)
        np.testing.assert_allclose(arrived, delivered + sum(rest), atol=1e-6)
        paid, most_in_flight = paid + rewards * 3 * keywords["n_cells"] * 1440, max(most_in_flight, rest[-1].max())
    assert not rest[-1].any() and (most_in_flight > 0) == (keywords["feedback_delay"] > 1) and delivered.any()
    if keywords["pay_for"] == "bits":
        np.testing.assert_allclose(paid, delivered.sum(axis=1))
    else:
        np.testing.assert_allclose(paid / traffic["bits"], (paid / traffic["bits"]).round(), atol=1e-6)
        assert (paid <= delivered.sum(axis=1) + 1e-6).all()


@pytest.mark.parametrize(("deadline_ms", "expected"), [(4, [0, 0, 0, 0, 0, 1, 0, 0]), (3, [0] * 8)])
def test_a_lost_codeword_is_sent_again_and_pays_only_in_time(deadline_ms, expected):
    """The first try fails, and is heard three slots later. The second is in slot 3, which is the fourth of its life."""
    traffic = {"function": lambda rng, duration_ms: ([0.0], [100.0]), "deadline_ms": deadline_ms}
    keywords = {"n_subchannels": 1, "n_users": 1, "cell_radius_m": None, "snr_db": 45, "horizon": 8}
    env = gym.make(TRAFFIC, csi="acks", feedback_delay=3, traffic=traffic, **keywords)
    env.reset(seed=1)
    env.unwrapped.simulation.link.fading.state *= 1e-9
    assert [env.step(np.array([0, -1, 1]))[1] * 1440 / 100 for _ in range(8)] == pytest.approx(expected)


@pytest.mark.parametrize(("env_id", "rule"), [(FAIR, "proportional-fair"), (TRAFFIC, "m-lwdf")])
def test_a_classic_rule_runs_on_olla(env_id, rule):
    env = gym.make(env_id, csi="acks", speed_kmh=5)
    agent = make_agent(rule, env)
    frozen = make_agent(rule, env)
    frozen.tracker.step_db = 0.0
    report = evaluate(env, {"olla": agent, "frozen": frozen}, slots=600)
    assert report.difference("olla", "frozen")[1][0] > 0


@pytest.mark.parametrize("env_id", [FAIR, TRAFFIC])
def test_a_sequential_task_has_an_agent_in_each_cell(env_id):
    parallel_api_test(ofdma_gym.parallel_env(env_id, n_cells=3, horizon=5, **TINY), num_cycles=10)
    own, team = (ofdma_gym.parallel_env(env_id, n_cells=3, rewards=one, snr_db=30, **TINY) for one in ("own", "team"))
    own.reset(seed=0), team.reset(seed=0)
    actions = {cell: np.repeat([0, -1, 0 if cell == "cell_1" else -1], 3) for cell in own.agents}
    totals = np.sum([[list(env.step(actions)[1].values()) for env in (own, team)] for _ in range(30)], axis=0)
    assert totals[1, 0] > 0 and totals[0] == pytest.approx([0, 3 * totals[1, 0], 0], abs=1e-9)


def test_a_cell_sees_its_own_users_state_first():
    env = ofdma_gym.parallel_env(FAIR, n_cells=3, snr_db=30, **TINY)
    env.reset(seed=0)
    seen = env.step({cell: env.action_space(cell).sample() for cell in env.agents})[0]
    served = env.central.unwrapped.split_observation(env.state())["served"].reshape(3, 2)
    assert [seen[f"cell_{cell}"][-6:-4].tolist() for cell in range(3)] == served.tolist()


def test_fairs_bound_for_several_cells_is_near_that_of_cells_that_do_not_interfere():
    gains = np.where(np.eye(3)[:, None], 0.0, -100.0) + np.zeros((3, 2, 3))
    keywords = TINY | {"n_cells": 3, "path_gains_db": gains, "cell_radius_m": None, "horizon": 20, "snr_db": 15}
    score = evaluate(FAIR, "gradient-dsra", slots=20, **keywords).agents["gradient-dsra"]
    assert 0.9 < score.geometric_mean_ratio < 1


def test_acknowledgements_on_a_trace_are_scored_against_perfect_csi(tmp_path):
    np.save(tmp_path / "h.npy", np.random.default_rng(0).normal(size=(200, 4, 3, 2)).view(complex)[..., 0])
    report = evaluate(FEEDBACK, slots=100, trace=tmp_path / "h.npy")
    assert report.bound == report.perfect_csi_bound and "particle-dsra" not in report.agents
    assert report.agents["olla"].utility == pytest.approx(report.agents["olla"].realized_goodput)


def test_while_it_is_scored_a_cells_own_reward_waits_for_the_outcomes_too():
    env = ofdma_gym.parallel_env(FAIR, n_cells=3, csi="acks", feedback_delay=3, rewards="own", snr_db=30, **TINY)
    env.reset(seed=0)
    with env.central.unwrapped.simulation.blinded():
        rewards = [env.step(dict.fromkeys(env.agents, np.repeat([0, -1, 0], 3)))[1]["cell_0"] for _ in range(3)]
    assert rewards[:2] == [0, 0] and rewards[2] > 0
