import dataclasses

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from ofdma_agents import RecordRegret, VectorRecordRegret, evaluate, make_agent
from ofdma_agents.base.seeds import Purpose, env_seeds
from ofdma_agents.solvers import csra, dsra
from ofdma_gym import ENV_IDS

SMALL = "OFDMA-SRA-Small-v0"


def without_times(report):
    content = report.as_dict()
    for score in content["agents"].values():
        assert score.pop("seconds_per_decision") > 0
    return content


# From a separate implementation: both bounds, each with its standard error, and equal power's fraction.
@pytest.mark.parametrize(
    ("keywords", "slots", "bound", "perfect", "equal_power"),
    [
        ({}, 2000, (3.575, 0.006), (3.983, 0.006), 0.995),
        ({"snr_db": -10}, 500, (0.280, 0.003), (0.337, 0.003), 0.911),
        ({"snr_db": 30}, 300, (9.417, 0.021), (10.058, 0.019), 0.997),
        ({"pilot_snr_db": -40}, 200, (2.053, 0.001), (3.985, 0.019), 0.999),
        ({"n_users": 1}, 500, (2.172, 0.023), (2.285, 0.032), 0.990),
    ],
)
def test_averages_in_the_papers_setting(keywords, slots, bound, perfect, equal_power):
    report = evaluate(agents=["equal-power", "fp-rus"], slots=slots, **keywords)
    assert report.bound == pytest.approx(bound[0], abs=4.3 * bound[1])  # three standard errors of a difference
    assert report.perfect_csi_bound == pytest.approx(perfect[0], abs=4.3 * perfect[1])
    assert report.agents["equal-power"].fraction_of_bound == pytest.approx(
        equal_power, abs=max(0.1 * (1 - equal_power), 1e-3)
    )
    if not keywords:
        assert report.agents["fp-rus"].utility == pytest.approx(45 / 22, abs=0.015)


def test_every_metric_against_a_plain_loop():
    keywords = {"weights": [1, 2, 1, 0.5], "path_gains_db": [0, -3, 3, 6]}
    report = evaluate(SMALL, ["estimate-as-truth", "equal-power"], slots=130, seed=4, **keywords)
    env, replica = (
        gym.make(SMALL, **keywords).unwrapped,
        gym.make(SMALL, reward="realized", **keywords | {"weights": None}),
    )
    agent, rows, jain = make_agent("estimate-as-truth", env), [], []
    for seed, length in zip(env_seeds(Purpose.EVALUATION, 4, 2), (100, 30), strict=True):
        (observation, _), _, served = env.reset(seed=seed), replica.reset(seed=seed), 0
        for _ in range(length):
            action, bound = agent.predict(observation)[0], csra(env.slot).upper_bound / 6
            goodputs = replica.unwrapped.slot.utility_by_user(env.decode(action)) / 6
            observation, reward, *_ = env.step(action)
            rows.append((bound, reward, goodputs.sum(), replica.step(action)[1]))
            served += goodputs
        jain.append(served.sum() ** 2 / (4 * served @ served))
    (bound, utility, expected, realized), score = np.mean(rows, axis=0), report.agents["estimate-as-truth"]
    reference = report.agents["equal-power"].utility
    assert (report.bound, score.utility, score.expected_goodput, score.realized_goodput) == pytest.approx(
        (bound, utility, expected, realized)
    )
    assert (score.fraction_of_bound, score.regret, score.jain_index) == pytest.approx(
        (utility / bound, bound - utility, np.mean(jain))
    )
    assert score.gap_closed == pytest.approx((utility - reference) / (bound - reference))


def test_intervals_are_paired_and_match_the_spread_between_seeds():
    options = {"slots": 100, "max_episode_steps": 5}
    scores = [evaluate(SMALL, "equal-power", seed=seed, **options).agents["equal-power"] for seed in range(100)]
    widths = {name: np.mean([np.ptp(score.intervals[name]) for score in scores]) for name in ("regret", "utility")}
    assert widths["regret"] == pytest.approx(3.92 * np.std([score.regret for score in scores], ddof=1), rel=0.5)
    assert widths["regret"] < widths["utility"] / 10
    assert evaluate(SMALL, "dsra", slots=100).agents["dsra"].intervals["regret"] is None


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_scores_depend_on_neither_threads_nor_reward_mode(env_id):
    keywords = gym.spec(env_id).kwargs
    options = (
        {"slots": 6, "horizon": 3} if keywords.get("task", "cells") != "cells" else {"slots": 2, "n_subchannels": 3}
    )
    options["agents"] = ["local-search" if keywords.get("link") == "nr" else "dsra", "random"]
    reward = "expected" if "traffic" in keywords else "ack"  # there the queues follow what was decoded
    assert without_times(evaluate(env_id, **options)) == without_times(
        evaluate(env_id, threads=2, reward=reward, **options)
    )


def test_a_users_agent_meets_the_same_channels_in_every_form():
    oracle = make_agent("dsra", gym.make(SMALL))

    class FromTheSlot:
        def __init__(self, env):
            self.env = env.unwrapped

        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            return self.env.encode(dsra(self.env.slot).allocation), state

    forms = [
        "dsra",
        oracle,
        FromTheSlot,
        lambda observation: oracle.predict(observation)[0],
        lambda env: make_agent("dsra", env),
    ]
    utilities = [score.utility for score in evaluate(SMALL, forms, slots=150).agents.values()]
    assert utilities == pytest.approx(utilities[:1] * 5, rel=1e-7)


def test_wrappers_reach_the_agent_but_not_the_score():
    seen = []
    env = gym.wrappers.TransformReward(gym.make(SMALL), lambda reward: 100.0)
    env = gym.wrappers.TransformObservation(env, lambda observation: observation + 5, None)
    report = evaluate(env, lambda observation: seen.append(observation.max()) or np.zeros(18), slots=5)
    assert min(seen) > 5
    assert report.agents["<lambda>"].utility < report.bound


def test_an_agent_that_steps_the_env_itself_is_refused():
    with pytest.raises(ValueError, match="one slot a step"):
        evaluate(SMALL, lambda env: lambda observation: (env.step(np.zeros(18)), np.zeros(18))[1], slots=5)


def test_names_stay_text_in_the_table():
    table = str(evaluate(SMALL, {"[red]a[/]\x1b[2J\n:smile:": "random"}, slots=2))
    assert r"[red]a[/]\x1b[2J\n:smile:" in table


def test_a_bound_of_zero_gives_no_nan():
    score = evaluate(SMALL, "dsra", slots=200, weights=[0] * 4).agents["dsra"]
    assert (score.regret, score.fraction_of_bound, score.gap_closed) == (0, None, None)


def test_no_seed_serves_two_purposes():
    streams = [
        env_seeds(purpose, seed, 300, restart)
        for purpose in Purpose
        for seed in (0, 1, 2**32 - 1)
        for restart in (0, 1, 10**12)
    ]
    assert len({seed for stream in streams for seed in stream}) == 27 * 300


def test_the_regret_is_the_bound_less_the_expected_utility():
    env = RecordRegret(gym.make(SMALL, reward="ack"))
    env.reset(seed=0)
    slot, action = env.unwrapped.slot, env.action_space.sample()
    expected = (csra(slot).upper_bound - slot.expected_utility(env.unwrapped.decode(action))) / 6
    assert env.step(action)[4]["regret"] == pytest.approx(expected)


@pytest.mark.parametrize(
    "env_id", [SMALL, *(f"OFDMA-SRA-{name}-v0" for name in ("Budget", "Fair", "Traffic", "Feedback"))]
)
@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_the_vector_wrapper_matches_the_single_one(env_id, mode):
    keywords = {"max_episode_steps": 3 if "Fair" in env_id else 4} | ({} if env_id == SMALL else {"horizon": 4})
    native = VectorRecordRegret(gym.make_vec(env_id, 3, autoreset_mode=mode, **keywords), threads=2)
    singles = gym.make_vec(env_id, 3, "sync", {"autoreset_mode": mode}, [RecordRegret], **keywords)
    for env in (native, singles):
        env.reset(seed=0)
    total = 0
    for _ in range(11):
        actions = native.action_space.sample()
        ours, theirs = (env.step(actions)[4] for env in (native, singles))
        ours, theirs = (info.get("final_info", info).get("regret", 0) for info in (ours, theirs))
        np.testing.assert_array_equal(ours, theirs)
        total += ours
    assert (total > 0).all()


@pytest.mark.parametrize(
    ("share", "reach", "shown"), [(-0.5, 0.25, "-50.0% ±25.0%"), (-85.59, 0.25, "–"), (-0.5, 85.59, "–")]
)
def test_a_table_shows_only_a_gap_closed_that_tells_something(share, reach, shown):
    report = evaluate("OFDMA-SRA-Small-v0", "dsra", slots=200)
    score = report.agents["dsra"]
    intervals = score.intervals | {"gap_closed": (share - reach, share + reach)}
    report.agents["dsra"] = dataclasses.replace(score, gap_closed=share, intervals=intervals)
    assert shown in str(report) and "8559" not in str(report)
