import csv
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from distributed import Client

from commands import start, wait_until
from ofdma_agents import evaluate
from ofdma_experiments.benchmark.jobs import plan_jobs
from ofdma_experiments.benchmark.leaderboard import write_leaderboard
from ofdma_gym import ENV_IDS

SMALL = "OFDMA-SRA-Small-v0"
AGENTS = """
import os, pathlib, time
import numpy as np

def steady(env):
    return lambda observation: np.zeros(env.action_space.shape)

def raises(observation):
    raise RuntimeError("<b>no</b>")

def dies(observation):
    os._exit(3)

def stalls(env):
    marker = pathlib.Path(os.environ.get("STALL_MARKER", "."))
    if not marker.exists():
        marker.with_suffix(".new").write_text(str(os.getpid()))
        marker.with_suffix(".new").rename(marker)
        time.sleep(600)
    return steady(env)
"""


def rows(folder):
    table = json.loads(Path(folder, "results.json").read_text())["rows"]
    return {(row["task"], row["agent"]): row | {"cpu_minutes": None} for row in table}


def test_the_protocol_covers_every_id():
    jobs = plan_jobs([], [], [], trace_keywords={}, train=True, seeds=None, slots=None, steps=None, trust_zip=False)
    assert len({job.key for job in jobs}) == len(jobs)
    assert {job.tasks[0].env_id for job in jobs if job.agent in ("equal-power", "max-rate")} == set(ENV_IDS)
    trained = {(job.run.env_id, job.run.seed) for job in jobs if job.run}
    assert trained == {(env_id, seed) for env_id in ENV_IDS for seed in range(3)}


def test_a_failed_job_loses_no_other_and_a_rerun_resumes(cli):
    Path("mine.py").write_text(AGENTS)
    words = ["benchmark", SMALL, "--no-train", "--slots", 200, "--jobs", 2, "--out", "out", "--agent", "mine:steady"]
    status, _, error = cli(*words, "--agent", "mine:dies", "--agent", "mine:raises")
    assert status == 1
    assert "2 of 9 jobs failed" in error
    assert "exit code 3" in Path("out/leaderboard.md").read_text()
    assert "&lt;b&gt;no" in Path("out/leaderboard.md").read_text()
    assert rows("out")[SMALL, "dsra"]["regret"] == evaluate(SMALL, "dsra", slots=200).agents["dsra"].regret
    assert rows("out")[SMALL, "exact-dsra"]["share_of_best"] == 1

    stored = {path: path.stat().st_mtime_ns for path in Path("out/jobs").iterdir()}
    before = rows("out")[SMALL, "mine:steady"]["utility"]
    Path("mine.py").write_text(AGENTS.replace("np.zeros(env.action_space.shape)", "np.zeros(18) - 0.9"))
    assert cli(*words)[0] == 0
    assert {path: path.stat().st_mtime_ns for path in stored} == stored
    assert rows("out")[SMALL, "mine:steady"]["utility"] > before


def test_ctrl_c_keeps_finished_jobs_and_leaves_no_process(cli, tmp_path):
    Path("mine.py").write_text(AGENTS)
    words = "benchmark", SMALL, "--only", "dsra", "--slots", 10, "--agent", "mine:stalls", "--out", "out"
    process = start(*words, env=os.environ | {"STALL_MARKER": str(tmp_path / "pid")}, start_new_session=True)
    wait_until(Path("pid").exists, process)
    os.killpg(process.pid, signal.SIGINT)
    assert "Traceback" not in process.communicate()[1]
    assert process.returncode == 130
    assert len(list(Path("out/jobs").iterdir())) == 1
    with pytest.raises(ProcessLookupError):
        os.kill(int(Path("pid").read_text()), 0)


@pytest.fixture
def cluster(tmp_path_factory):
    """A scheduler and two workers, in a folder that has none of the user's files."""
    home = tmp_path_factory.mktemp("cluster")
    options = {"cwd": home, "env": os.environ | {"STALL_MARKER": str(home / "pid")}, "stderr": subprocess.DEVNULL}
    local = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        "address.json",
    ]
    processes = [
        subprocess.Popen([sys.executable, "-m", "distributed.cli.dask_scheduler", "--port", "0", *local], **options)
    ]
    try:
        worker = [sys.executable, "-m", "distributed.cli.dask_worker", "--no-nanny", "--nthreads", "1", *local]
        processes += [subprocess.Popen(worker, **options) for _ in range(2)]
        with Client(scheduler_file=home / "address.json", timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            address = client.scheduler.address
        yield address, home / "pid", {process.pid: process for process in processes[1:]}
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_that_loses_a_worker_gives_the_local_results(cli, cluster):
    address, marker, workers = cluster
    Path("mine.py").write_text(AGENTS)
    np.save("h.npy", np.random.default_rng(0).normal(size=(30, 4, 4)).view(complex))
    words = ["benchmark", SMALL, "--only", "shared-ppo", "--only", "dsra", "--only", "random", "--agent", "mine:stalls"]
    words += ["--trace", "h.npy", "--seeds", 2, "--steps", 1024, "--slots", 200]
    process = start(*words, "--scheduler", address, "--out", "remote")
    wait_until(marker.exists, process)
    Path("h.npy").rename("hidden.npy")
    workers[int(marker.read_text())].kill()
    assert "Traceback" not in process.communicate()[1]
    assert process.returncode == 0

    Path("hidden.npy").rename("h.npy")
    assert cli(*words, "--out", "local")[0] == 0
    assert rows("remote") == rows("local")
    learner = rows("local")[SMALL, "shared-ppo"]
    scores = [evaluate(SMALL, {"run": run}, slots=200).agents["run"] for run in Path("remote/runs").glob("*Small*")]
    utilities = [score.utility for score in scores]
    assert (learner["seeds"], learner["utility"]) == (2, pytest.approx(np.mean(utilities)))
    over_episodes = np.mean([np.ptp(score.intervals["utility"]) / 2 for score in scores])
    reach = np.hypot(12.706 * np.ptp(utilities) / 2, over_episodes)
    assert learner["utility_high"] - learner["utility"] == pytest.approx(reach, rel=1e-3)


def test_a_users_names_stay_text(tmp_path):
    report, name = evaluate(SMALL, "dsra", slots=2).as_dict(), r"=a|b$\oops$[x](y)"
    score = {"task": name, "bound": 1, "perfect_csi_bound": 2, **report["agents"]["dsra"]}
    page = write_leaderboard(
        tmp_path, [{"agent": name, "training": None, "scores": [score]}], {}, {"slots": 2, "evaluation_seed": 0}
    )
    assert r"| =a\|b\$\\oops\$\[x\](y) |" in page.read_text()
    assert next(csv.DictReader((tmp_path / "results.csv").read_text().splitlines()))["agent"] == "'" + name


def test_a_result_does_not_outlive_a_file_that_its_agent_imports_or_reads(cli, monkeypatch):
    Path("elsewhere").mkdir()
    monkeypatch.syspath_prepend("elsewhere")
    Path("mine.py").write_text(
        "import numpy as np, near, far\nlevels = [near.USER, far.MCS, float(open('power.txt').read())]\n"
        "def act(observation):\n    return np.repeat(levels, 6)\n"
    )
    files = {"near.py": "USER = 0", "elsewhere/far.py": "MCS = 0", "power.txt": "1"}
    utilities = []
    for edit in ({}, {"near.py": "USER = -1.0"}, {"elsewhere/far.py": "MCS = -0.9"}, {"power.txt": "-1"}):
        files |= edit
        for name, text in files.items():
            Path(name).write_text(text)
        assert cli("benchmark", SMALL, "--only", "random", "--agent", "mine:act", "--slots", 5, "--out", "out")[0] == 0
        utilities.append(rows("out")[SMALL, "mine:act"]["utility"])
    assert len(set(utilities)) == 4
    assert "power.txt" not in Path("out/results.json").read_text()


def test_shared_ppo_runs_on_the_papers_link_and_on_a_trace_if_it_is_asked_for(tmp_path):
    np.save(tmp_path / "h.npy", np.random.default_rng(0).normal(size=(400, 8, 4)) + 1j)
    options = {"trace_keywords": {"trace": str(tmp_path / "h.npy")}, "train": True, "trust_zip": False}
    options |= {"seeds": 1, "slots": 100, "steps": 100}
    jobs = plan_jobs([], [], ["shared-ppo"], **options)
    assert [job.tasks[0].name for job in jobs] == [
        *(one for one in ENV_IDS if "5G" not in one),
        "OFDMA-SRA-v0 on h.npy",
    ]
    assert {(job.run.policy, job.run.algorithm) for job in jobs} == {("shared", "ppo")}
    assert "shared-ppo" not in [job.agent for job in plan_jobs(["OFDMA-SRA-NR-v0"], [], [], **options)]
