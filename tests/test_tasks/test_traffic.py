import itertools
import json
import os
import subprocess
import sys
from pathlib import Path

import cvxpy as cp
import gymnasium as gym
import numpy as np
import pytest

from ofdma_agents import evaluate, make_agent
from ofdma_agents.links.catalogue import oracle_of
from ofdma_agents.solvers.hindsight import stack
from ofdma_agents.storage import remembered
from ofdma_agents.tasks.traffic.episode import episode_of
from ofdma_agents.tasks.traffic.fluid import solve_fluid
from ofdma_agents.tasks.traffic.frames import solve_frames
from ofdma_agents.tasks.traffic.highs import milp
from ofdma_agents.tasks.traffic.rules import RULES

TRAFFIC, XR = "OFDMA-SRA-Traffic-v0", "OFDMA-SRA-XR-v0"
TOTALS = [f"{name}_bits" for name in ("arrived", "delivered", "dropped", "queued")]
# A slot of one subchannel carries 1,000 bits for each bit a channel use.
TINY = {"n_subchannels": 2, "n_users": 2, "horizon": 5, "subchannel_spacing_khz": 1000, "pilot_snr_db": None}
TINY |= {"mcs": {"a": 1, "b": [0.5, 0.1], "rate": [2, 4]}, "cell_radius_m": None, "buffer_bits": None}


def whole_episode(env_id, seed, **keywords):
    env = gym.make(env_id, **keywords).unwrapped
    env.reset(seed=seed)
    simulation, slots = env.simulation, []
    for _ in range(simulation.settings.horizon):
        slots.append(simulation.model)
        simulation.advance()
    task = simulation.task
    return episode_of(oracle_of(simulation.link), stack(slots), len(slots), task, task.script, 0)


def convex_program(episode):
    """Written from the definitions: shares, energies, and the bits of each packet that each slot sends."""
    (n_slots, n_users), constraints = episode.shape, []
    sent = cp.Variable((len(episode.size), n_slots), nonneg=True)
    in_window = (np.arange(n_slots) >= episode.slot[:, None]) & (np.arange(n_slots) < episode.end[:, None])
    for t in range(n_slots):
        gains, service, shares, energies = episode.slots.mean[t], [0] * n_users, [], []
        for k, (_, b, rate) in itertools.product(range(n_users), episode.slots.mcs[0]):
            share, energy, lost = (cp.Variable(len(gains), nonneg=True) for _ in range(3))
            constraints.append(cp.ExpCone(-b * cp.multiply(gains[:, k], energy), share, lost))
            service[k] += rate * cp.sum(share - lost)
            shares.append(share)
            energies.append(cp.sum(energy))
        constraints += [sum(shares) <= 1, sum(energies) <= episode.oracle.link.prior.power]
        constraints += [(episode.user == k) @ sent[:, t] <= service[k] for k in range(n_users)]
    return cp.sum(cp.multiply(sent, in_window), axis=1), constraints


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_for_bits_is_the_convex_optimum(seed):
    traffic = [
        {"kind": "files", "bits": 5000, "period_ms": 1.5, "deadline_ms": 2 + i, "value": 1 + i, "name": f"{i}"}
        for i in (0, 1)
    ]
    episode = whole_episode(TRAFFIC, seed, traffic=traffic, **TINY)
    delivered, constraints = convex_program(episode)
    best = cp.Problem(
        cp.Maximize(episode.rules.value[episode.user] @ delivered), [*constraints, delivered <= episode.size]
    ).solve(cp.CLARABEL)
    proof = solve_fluid(episode)
    assert best < episode.worth.sum()
    assert (proof.upper, proof.plan) == pytest.approx((best, best), rel=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_the_bound_for_whole_frames_is_the_best_set_by_enumeration(seed):
    traffic = {"kind": "xr", "bits": 7000, "period_ms": 2, "jitter_ms": 0, "size_spread": 0.3, "deadline_ms": 2}
    episode = whole_episode(XR, seed, traffic=traffic, **TINY)
    (delivered, constraints), wanted, scale = convex_program(episode), cp.Parameter(len(episode.size)), cp.Variable()
    reach = cp.Problem(cp.Maximize(scale), [*constraints, delivered >= scale * wanted, scale <= 2])
    for chosen in sorted(itertools.product([0, 1], repeat=len(episode.size)), key=lambda one: -(episode.worth @ one)):
        wanted.value = episode.size * chosen
        if reach.solve(cp.CLARABEL) >= 1:
            break
    proof = solve_frames(episode)
    assert (proof.upper, proof.plan) == pytest.approx((episode.worth @ chosen,) * 2, rel=2e-5)
    assert proof.upper < 0.99 * solve_fluid(episode).upper


@pytest.mark.parametrize("seed", range(2))
def test_the_plan_for_bits_meets_its_bound_at_full_size(seed):
    proof = solve_fluid(whole_episode(TRAFFIC, seed))
    assert 0.998 * proof.upper <= proof.plan <= proof.upper


def test_a_sloppy_solver_cannot_make_the_bound_for_bits_false(monkeypatch):
    import scipy.optimize

    episode, linprog = whole_episode(TRAFFIC, 0, horizon=20), scipy.optimize.linprog
    best = solve_fluid(episode).plan

    def sloppy(*arguments, **options):
        result = linprog(*arguments, **options)
        result.ineqlin.marginals *= 0.7
        result.x *= 1.1
        return result

    monkeypatch.setattr(scipy.optimize, "linprog", sloppy)
    proof = solve_fluid(episode)
    assert proof.plan <= best * 1.002 and best <= proof.upper


@pytest.mark.parametrize("env_id", [TRAFFIC, XR])
def test_no_agent_beats_the_bound_on_any_episode_and_every_rule_is_sound(env_id):
    report = evaluate(env_id, slots=120, horizon=30, seed=3)  # a return above its bound would be an error
    assert set(report.agents) >= {*RULES, "lookahead", "dsra", "equal-power"}
    assert all(report.agents[name].fraction_of_bound > 0.6 for name in report.agents if name != "random")
    assert 0.9 * report.bound < report.plan <= report.bound


@pytest.mark.parametrize("env_id", [TRAFFIC, XR])
@pytest.mark.parametrize("reward", ["expected", "ack"])
def test_bits_are_conserved(env_id, reward):
    envs = gym.make_vec(env_id, 4, reward=reward, info=TOTALS, buffer_bits=7e5, load=1.3)
    agent, (observations, _) = make_agent("edf", envs), envs.reset(seed=0)
    for _ in range(60):
        observations, *_, info = envs.step(agent.predict(observations)[0])
        arrived, delivered, dropped, queued = (info[name] for name in TOTALS)
        np.testing.assert_allclose(arrived, delivered + dropped + queued, rtol=1e-9)
    assert min(delivered.sum(), dropped.sum(), queued.sum()) > 0 and queued.max() <= 7e5


def two_packets(rng, duration_ms):
    return [0.0, 1.5], [3000, 9000]


@pytest.mark.parametrize(("pay_for", "rewards"), [("bits", [2, 2, 2, 2, 0]), ("packets", [0, 3, 0, 0, 0])])
def test_a_queue_by_hand(pay_for, rewards):
    """Each slot sends 2,000 bits. The second packet gets 1,000 + 2,000 + 2,000 in its three slots, and is dropped."""
    keywords = TINY | {"n_subchannels": 1, "n_users": 1, "snr_db": 90, "pay_for": pay_for}
    env = gym.make(TRAFFIC, traffic={"function": two_packets, "deadline_ms": 3}, **keywords)
    env.reset(seed=0)
    assert [env.step([0, -1, 1])[1] for _ in range(5)] == pytest.approx(rewards)
    figures = evaluate(env, {"fixed": lambda observation: np.array([0.0, -1, 1])}, slots=5).agents["fixed"].figures
    assert (figures["on_time"], figures["median_delay_ms"], figures["satisfied_users"]) == (0.5, 2, 0)
    assert figures["throughput_mbps"] == pytest.approx(sum(rewards) / 5)


def test_the_seed_alone_decides_the_arrivals_and_load_scales_them():
    def arrived(seed, action_seed, **keywords):
        env = gym.make(TRAFFIC, info=TOTALS, **keywords)
        env.reset(seed=seed)
        env.action_space.seed(action_seed)
        return [env.step(env.action_space.sample())[4] for _ in range(50)][-1]["arrived_bits"]

    np.testing.assert_array_equal(arrived(0, 0), arrived(0, 1, reward="ack"))
    np.testing.assert_allclose(arrived(0, 0, load=2), 2 * arrived(0, 0))
    assert (arrived(0, 0) != arrived(1, 0)).any()


@pytest.mark.parametrize(("kind", "mbps"), [("xr", 30), ("voice", 0.0292), ("video", 1.25), ("files", 20)])
def test_a_kind_of_traffic_has_its_published_rate(kind, mbps):
    envs = gym.make_vec(TRAFFIC, 64, traffic=kind, horizon=400)
    envs.reset(seed=0)
    assert envs.simulation.task.script.bits.sum() / (64 * 8 * 0.4e6) == pytest.approx(
        mbps, rel=0.1 if kind == "files" else 0.01
    )


@pytest.mark.parametrize("name", RULES)
def test_no_rule_gives_a_user_a_subchannel_that_it_does_not_need(name):
    env = gym.make(TRAFFIC, traffic="voice", info=TOTALS, pilot_snr_db=None, snr_db=30)
    agent, (observation, _), served = make_agent(name, env), env.reset(seed=0), 0
    for _ in range(40):
        action, is_waiting = (
            agent.predict(observation)[0],
            env.unwrapped.split_observation(observation)["head_bits"] > 0,
        )
        allocation = env.unwrapped.decode(action)
        users = allocation.user[allocation.share > 0]
        assert sorted(users) == np.flatnonzero(is_waiting).tolist()  # a voice packet needs only part of a subchannel
        observation, served = env.step(action)[0], served + len(users)
    assert served > 8


@pytest.mark.parametrize(
    ("name", "options"), [("youtube_packets.csv", {"destination": "172.30.1.1"}), ("xr_packets.txt", {})]
)
def test_measured_traffic_scores_end_to_end(cli, data_dir, name, options):
    traffic = json.dumps({"trace": str(data_dir / name), **options})
    words = (
        "--set",
        f"traffic={traffic}",
        "--set",
        "load=4",
        "--agent",
        "m-lwdf",
        "--slots",
        3000 if options else 300,
        "--json",
    )
    status, out, error = cli("evaluate", TRAFFIC, *words)
    assert status == 0, error
    report = json.loads(out)
    assert 0.3 < report["agents"]["m-lwdf"]["fraction_of_bound"] <= 1 and report["traces"][0]["packets"] > 1000


def test_training_and_scoring_play_disjoint_spans_of_a_packet_trace(tmp_path):
    np.savetxt(
        tmp_path / "p.txt", np.column_stack([np.arange(1000) / 1e3, np.where(np.arange(1000) < 700, 100, 200)]), "%g"
    )
    for span, size in (("train", 800), ("test", 1600)):
        env = gym.make(TRAFFIC, traffic=str(tmp_path / "p.txt"), trace_span=span).unwrapped
        env.reset(seed=0)
        assert set(env.simulation.task.script.bits) == {size}
    with pytest.raises(ValueError, match="training span"):
        evaluate(gym.make(TRAFFIC, traffic=str(tmp_path / "p.txt")), "edf")


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"traffic": "vioce"}, "Did you mean 'voice'"),
        ({"traffic": {"kind": "xr", "deadline": 5}}, "deadline_ms"),
        ({"traffic": {"kind": "xr", "deadline_ms": 0.1}}, "less than a slot"),
        ({"traffic": {"kind": "voice", "period_ms": 1e-5}}, "past the limit"),
        ({"traffic": "absent.csv"}, "no such file"),
        ({"traffic": "both.csv"}, r'2 destinations.*traffic=\{"trace": "both.csv", "destination"'),
        ({"traffic": "gaps.txt"}, "not the gaps"),
        ({"load": 0}, "load"),
        ({"utility": "capacity"}, "pays for bits"),
    ],
)
def test_bad_traffic_is_refused_by_its_cause(cli, keywords, cause):
    Path("both.csv").write_text("Time,Destination,Length\n0.1,a,10\n0.2,b,10\n0.3,a,10\n")
    Path("gaps.txt").write_text("0.5 10\n0.1 10\n0.4 10\n0.2 10\n")
    with pytest.raises(ValueError, match=cause):
        gym.make(TRAFFIC, **keywords)


def test_a_remembered_bound_is_paid_for_once_and_a_damaged_one_is_not_believed(tmp_path, monkeypatch):
    monkeypatch.setattr(remembered, "cache_folder", lambda: tmp_path)
    calls = []

    def work(numbers):
        calls.append(numbers)
        return (numbers.sum(),)

    assert [remembered.remembered(work, np.array(one)) for one in ([1.0, 2], [1.0, 2], [1.0, 3])] == [(3,), (3,), (4,)]
    assert len(calls) == 2
    for path in tmp_path.glob("bounds/*"):
        path.write_text(path.read_text().replace("3.0", "2.0"))
    assert remembered.remembered(work, np.array([1.0, 2])) == (3,)


def test_the_frame_shows_the_queues():
    env = gym.make(TRAFFIC, render_mode="ansi", info=TOTALS)
    env.reset(seed=0)
    info = [env.step(env.action_space.sample())[4] for _ in range(20)][-1]
    rows = [line.split() for line in env.render().splitlines()[-8:]]
    assert [float(row[2]) for row in rows] == pytest.approx(info["queued_bits"] / 1e3, abs=0.051)


def test_a_plan_that_no_action_can_match_is_not_called_the_optimum():
    def action(user, mcs):
        return lambda _: np.array([(2 * user + 1) / 4 - 1, (2 * mcs + 1) / 15 - 1, 1], np.float32)

    every = {f"{user},{mcs}": action(user, mcs) for user in range(4) for mcs in range(15)}
    sizes = {"horizon": 1, "n_subchannels": 1, "n_users": 4, "snr_db": 20}
    report = evaluate(TRAFFIC, every, slots=1, traffic=lambda rng, duration_ms: ([0.5], [100.0]), **sizes)
    assert report.plan == pytest.approx(4 * max(score.utility for score in report.agents.values()))
    assert "time sharing that the env cannot play" in str(report) and "optimum" not in str(report)


def test_a_line_that_is_printed_in_the_middle_of_a_debug_line_of_highs_is_kept(capfd, monkeypatch):
    monkeypatch.setattr("scipy.optimize.milp", lambda: os.write(1, b"a\nHighsMip::found run();b\nc\n\nd\n\n"))
    milp()
    assert capfd.readouterr().out == "a\nb\nc\nd\n\n"


def test_the_debug_lines_of_highs_are_dropped_and_all_other_output_is_kept():
    code = """
import ctypes, scipy.optimize
from concurrent.futures import ThreadPoolExecutor
from ofdma_agents.tasks.traffic.highs import milp

def noisy(number):
    ctypes.CDLL(None).puts(b"HighsMipSolverData::transformNewIntegerFeasibleSolution tmpSolver.run();")
    print(f"{number}\\n", end="", flush=True)

scipy.optimize.milp = noisy
list(ThreadPoolExecutor(3).map(milp, range(9)))
print("end")
"""
    output = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert sorted(output.splitlines()) == [*"012345678", "end"]
