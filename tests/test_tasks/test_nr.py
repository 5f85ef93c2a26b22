"""The NR link in an env: its reward, its oracle, its baselines, and Sionna's verdict on them."""

import itertools
import os
import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from ofdma_agents import evaluate, make_agent
from ofdma_agents.csi.acks.olla import OLLA
from ofdma_agents.storage.remembered import forgetting
from ofdma_agents.tasks.catalogue import scoring_of
from ofdma_agents.tasks.scoring import replayed_slots
from ofdma_experiments.against_sionna import compare
from ofdma_gym import Allocation
from ofdma_gym.nr import transport_block
from ofdma_gym.wrappers import StructuredAction

ID = "OFDMA-SRA-5G-v0"
SLOT = {"task": "slot", "action_mode": "multidiscrete"}
TINY = {"resource_blocks": 5, "n_users": 2}  # three groups, of which the last is short
ELEMENTS = 144 * np.array([4] * 12 + [3])
USER = np.array([0, 0, 8, 1, 1, 1, 0, 8, 2, 2, 8, 1, 1])
ACTION = np.append(USER, [8, 6, 10, 0, 0, 0, 0, 0])
EVEN = {"cell_radius_m": None}


def started(seed=0, **keywords):
    env = gym.make(ID, **keywords).unwrapped
    env.reset(seed=seed)
    return env


def blocks_on(gain):
    return [
        transport_block(ACTION[13 + k] + 3, ELEMENTS[k == USER], 10 + 10 * np.log10(gain[k == USER, k]))
        for k in range(3)
    ]


def true_gain(env):
    return np.abs(env.simulation.link.fading.channel()[0]) ** 2


def test_the_realised_reward_is_the_blocks_bits_over_the_bands_channel_uses():
    env = started(reward="realized", **SLOT, **EVEN)
    for _ in range(20):
        bits = sum(block.bits * (1 - block.error_rate) for block in blocks_on(true_gain(env)))
        assert env.step(ACTION)[1] == pytest.approx(bits / (13 * 1.44e6 * 0.5e-3))


def test_an_ack_pays_whole_blocks_and_a_blocks_groups_share_its_fate():
    env, fates = started(csi="acks", reward="ack", info=["decoded"], **SLOT, **EVEN), []
    for _ in range(100):
        sizes = [block.bits for block in blocks_on(true_gain(env))]
        _, reward, _, _, info = env.step(ACTION)
        fates.append([set(info["decoded"][k == USER, 0]) for k in range(3)])
        assert all(len(fate) == 1 for fate in fates[-1]) and not info["decoded"][USER == 8].any()
        assert reward * 13 * 720 == pytest.approx(np.dot(sizes, [True in fate for fate in fates[-1]]))
    assert set().union(*itertools.chain(*fates)) == {True, False}


def test_a_users_fate_does_not_depend_on_what_others_are_sent():
    envs = [started(reward="ack", info=["decoded"], csi="acks", **SLOT, **EVEN) for _ in range(2)]
    alone = np.append(np.where(USER == 1, 1, 8), ACTION[13:])
    for _ in range(50):
        assert envs[0].step(ACTION)[4]["decoded"][3, 0] == envs[1].step(alone)[4]["decoded"][3, 0]


@pytest.mark.parametrize("reward", ["realized", "ack"])
@pytest.mark.parametrize("delay_spread_ns", [10, 300])
def test_the_expected_reward_is_unbiased(reward, delay_spread_ns):
    """At 10 ns a user's errors are the same on all groups, so a reward from each group's own belief would fail."""
    envs = gym.make_vec(ID, 4000, reward=reward, speed_kmh=60, delay_spread_ns=delay_spread_ns, **SLOT, **EVEN)
    envs.reset(seed=0)
    _, paid, _, _, info = envs.step(np.tile(ACTION, (4000, 1)))
    luck = paid - info["expected_utility"]
    assert abs(luck.mean()) < 3 * luck.std() / np.sqrt(4000) < 0.04 * paid.mean()


def test_every_action_is_scored_on_the_same_draws():
    env = started(**SLOT, **EVEN)
    each = [np.append(np.where(k == USER, k, 8), ACTION[13:]) for k in range(3)]
    parts = [env.slot.expected_utility(env.decode(action)) for action in each]
    assert min(parts) > 0 and env.step(ACTION)[1] * 13 == pytest.approx(sum(parts), rel=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_the_oracle_agrees_with_enumeration(seed):
    env = started(seed, weights=[1.0, 2.5], **SLOT, **TINY)
    best = max(
        sum(
            max(
                env.slot.expected_utility(env.decode([k if one == k else 2 for one in users] + [m, m]))
                for m in range(26)
            )
            for k in range(2)
        )
        for users in itertools.product(range(2), repeat=3)
    )
    answer = scoring_of(env.simulation).oracle.prove(env.simulation.slots)
    assert 0.997 * answer.worth[0] <= answer.earned.sum() <= best * (1 + 1e-12) and best <= answer.worth[0]


@pytest.mark.parametrize("perfect_csi", [False, True])
def test_an_episodes_stacked_slots_are_the_ones_that_were_played(perfect_csi):
    envs = gym.make_vec(ID, 3, **TINY).unwrapped
    envs.reset(seed=0)
    simulation, oracle = envs.simulation, scoring_of(envs.simulation).oracle
    slots = list(replayed_slots(simulation, simulation.streams, 7, perfect_csi))
    answer = oracle.prove(oracle.stacked(slots, 1))
    for one, parts, earned in zip(slots, answer.parts, answer.earned, strict=True):
        assert simulation.link.earnings(one, np.stack([parts] * 3))[1] == pytest.approx(earned, rel=1e-12)


def test_the_baselines_rank_as_they_should_and_report_mbps():
    report = evaluate(ID, slots=80, horizon=20)
    ranking = ["forecast-pf", "local-search", "proportional-fair", "round-robin", "max-rate"]
    assert list(report.agents) == [*ranking, "random"]
    for pair in itertools.pairwise(ranking):
        assert report.difference(*pair)[0] > 0
    best = report.agents["local-search"]
    assert best.geometric_mean_ratio > 0.85
    assert best.figures["cell_mbps"] == pytest.approx(best.expected_goodput * 13 * 1.44)
    assert best.figures["fifth_percentile_mbps"] < best.figures["geometric_mean_mbps"] < best.figures["cell_mbps"] / 8


def test_the_local_search_needs_only_the_observation():
    assert evaluate(ID, "local-search", slots=40, task="slot").agents["local-search"].fraction_of_bound > 0.985


def test_a_kept_bound_is_that_of_its_own_settings():
    cases = [{}, {"snr_db": 12}, {"resource_blocks": 6}, {"delay_spread_ns": 400}, {"epsilon": 0.1}, {"numerology": 2}]
    kept = [evaluate(ID, "random", slots=3, horizon=3, **TINY | case).bound for case in cases * 2]
    with forgetting():
        assert kept == [evaluate(ID, "random", slots=3, horizon=3, **TINY | case).bound for case in cases] * 2


def test_past_the_oracles_size_the_env_runs_with_no_bound():
    report = evaluate(ID, "max-rate", slots=2, horizon=2, bandwidth_mhz=100, n_users=33)
    assert report.bound is None and "up to 32 users" in str(report) and report.agents["max-rate"].utility > 0


def test_traffic_is_served_in_real_bits():
    traffic = {"function": lambda rng, duration_ms: ([0.0], [1e6]), "deadline_ms": 10}
    keywords = {"task": "traffic", "traffic": traffic, "info": ["delivered_bits"], "reward": "ack", "snr_db": 40}
    env = started(action_mode="multidiscrete", **keywords, **EVEN)
    assert env.step(ACTION)[4]["delivered_bits"][:3] == pytest.approx([one.bits for one in blocks_on(np.ones((13, 8)))])


def test_the_outer_loop_steps_once_for_each_block():
    env = gym.make(ID, csi="acks", snr_db=40, action_mode="multidiscrete", **EVEN)
    env.reset(seed=0)
    agent = make_agent("proportional-fair", env)
    (offsets,) = agent.predict(env.step(ACTION)[0])[1]
    tracker = agent.tracker
    rise = tracker.step_db * tracker.target / (1 - tracker.target)
    assert offsets.ravel() - tracker.start_db == pytest.approx([rise] * 3 + [0] * 5)


def test_olla_brings_the_blocks_error_rate_near_its_target():
    env = gym.make(ID, csi="acks", csi_delay=0, task="slot", horizon=300, **EVEN, **TINY)
    olla = OLLA(env, target=0.2, step_db=1.0)
    assert evaluate(env, {"olla": olla}, slots=300).agents["olla"].figures["block_error_rate"] == pytest.approx(
        0.2, abs=0.06
    )
    with pytest.raises(ValueError, match="per_subchannel"):
        OLLA(env, per_subchannel=True)


def test_the_error_rate_counts_blocks():
    """One user's wide block always arrives, and the other's narrow one never does."""
    env = gym.make(ID, csi="acks", n_users=2, path_gains_db=[40, -40], horizon=4, **SLOT, **EVEN)
    report = evaluate(env, {"fixed": lambda observation: np.array([0] * 12 + [1, 0, 0])}, slots=4)
    assert report.agents["fixed"].figures["block_error_rate"] == 0.5


def test_the_three_forms_of_an_action_agree():
    box, discrete = started(), started(action_mode="multidiscrete")
    allocation = discrete.decode(ACTION)
    assert allocation.share[:, 0].tolist() == (USER < 8).tolist() and allocation.mcs[[0, 3, 8], 0].tolist() == [
        8,
        6,
        10,
    ]
    assert discrete.encode(allocation).tolist() == ACTION.tolist()
    named = StructuredAction(started()).step({"user": USER, "mcs": ACTION[13:]})
    assert box.step(box.encode(allocation))[1] == discrete.step(ACTION)[1] == named[1] > 0


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"mcs": [[1, 0], [2, 0], [1, 0]]}, "same mcs"),
        ({"power": [[5, 0]] * 3}, "flat"),
        ({"share": [[0.5, 0]] * 3}, "time"),
    ],
)
def test_an_allocation_of_the_papers_link_is_refused(change, cause):
    env = started(**TINY)
    fields = {"user": [[0, 0]] * 3, "mcs": [[1, 0]] * 3, "share": [[1, 0]] * 3, "power": [[10, 0]] * 3}
    assert env.slot.is_feasible(Allocation(**fields)) and not env.slot.is_feasible(Allocation(**fields | change))
    for use in (env.encode, env.slot.expected_utility):
        with pytest.raises(ValueError, match=cause):
            use(Allocation(**fields | change))


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"bandwidth_mhz": 21}, "no carrier"),
        ({"bandwidth_mhz": "20"}, "bandwidth_mhz"),
        ({"numerology": 3}, "numerology"),
        ({"resource_blocks": 52}, "resource_blocks"),
        ({"n_subchannels": 12}, "must be 13"),
        ({"slot_ms": 1}, "must be 0.5"),
        ({"subchannel_spacing_khz": 180}, "bandwidth_mhz"),
        ({"mcs": "qam"}, "MCS table 1"),
        ({"utility": "capacity"}, "block's bits"),
        ({"sharing": True}, "whole slot"),
        ({"estimator": print}, "joint belief"),
        ({"phy": "ns3"}, "phy"),
        ({"task": "slot", "weights": np.arange(13 * 8 * 26.0).reshape(13, 8, 26)}, "one number for each user"),
    ],
)
def test_bad_settings_are_refused(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        gym.make(ID, **keywords)


@pytest.mark.parametrize("env_id", ["OFDMA-SRA-v0", "OFDMA-SRA-Fair-v0", "OFDMA-SRA-Traffic-v0", "OFDMA-SRA-NR-v0"])
def test_another_id_takes_the_link_and_its_sizes(env_id):
    env = gym.make(env_id, link="nr", bandwidth_mhz=10, numerology=0).unwrapped
    assert (env.n_subchannels, env.subchannel_spacing_khz, env.slot_ms) == (13, 720, 1)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(12))
def test_extreme_settings_are_scored_under_their_bound(seed):
    rng = np.random.default_rng(seed)
    choices = {
        "snr_db": [-100, 0, 100],
        "pilot_snr_db": [None, -100, 100],
        "speed_kmh": [0, 3, 1e5],
        "cell_radius_m": [35, 1e7],
        "shadowing_db": [0, 30],
        "csi_delay": [0, 50],
        "resource_blocks": [1, 2, 7],
        "n_users": [1, 3],
    }
    report = evaluate(ID, slots=2, horizon=2, **{name: one[rng.integers(len(one))] for name, one in choices.items()})
    assert all(0 <= score.utility <= report.bound for score in report.agents.values())


def test_each_group_takes_the_subchannel_of_a_trace_at_its_centre(tmp_path):
    np.save(tmp_path / "h.npy", np.ones((20, 1, 2)) * np.arange(1, 11)[:, None] + 0j)
    env = pickle.loads(pickle.dumps(started(trace=tmp_path / "h.npy", resource_blocks=5)))
    env.step(env.action_space.sample())
    gain = true_gain(env)[:, 0]
    assert gain / gain[0] == pytest.approx(np.array([3, 7, 10]) ** 2 / 9)
    assert env.simulation.traces()[0]["how"].endswith("2, 6, 9")


@pytest.mark.parametrize("name", ["intel5300_1khz.npy", "atheros_3x2.npy"])
def test_a_measured_trace_has_a_bound(name):
    if not (path := Path(os.environ.get("OFDMA_GYM_DATA", "")) / name).is_file():
        pytest.skip("set OFDMA_GYM_DATA")
    report = evaluate(ID, "local-search", slots=10, horizon=10, trace=path, csi_delay=0, pilot_period=1)
    assert report.agents["local-search"].geometric_mean_ratio > 0.8


def test_sionna_agrees_on_every_baseline_and_is_really_asked():
    pytest.importorskip("sionna")
    comparison = compare(slots=40, horizon=10, resource_blocks=11, n_users=3)
    for agent in comparison.ours.agents:
        ours, sionnas = comparison.throughputs(agent, "cell_mbps")
        assert 1e-9 < abs(sionnas / ours - 1) < 0.015
    assert len(comparison.told_apart()) >= 3 and not comparison.swapped() and "Sionna: none" in str(comparison)
    assert comparison.sionnas.bound is None and "0.1 dB" in str(comparison.sionnas)


@pytest.mark.parametrize("reward", ["expected", "realized", "ack"])
def test_sionna_decides_every_reward(reward, monkeypatch):
    pytest.importorskip("sionna")
    env = pickle.loads(pickle.dumps(started(phy="sionna", reward=reward, snr_db=30, **SLOT, **EVEN)))
    assert env.step(ACTION)[1] > 0
    monkeypatch.setattr("ofdma_gym.nr.sionna_phy._error_rates", lambda index, *_: np.ones((len(index), 1)))
    assert env.step(ACTION)[1] == 0 == env.step(np.append([8] * 13, [0] * 8))[1]
