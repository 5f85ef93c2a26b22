"""What was released keeps working: public names, and stored formats."""

import ast
import importlib
import json
import lzma
import pickle
import runpy
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from stable_baselines3 import PPO

import ofdma_agents.sb3
import ofdma_experiments
import ofdma_gym
from ofdma_agents import evaluate
from ofdma_agents.storage.runs import read_tensors
from ofdma_experiments.benchmark.leaderboard import write_leaderboard
from ofdma_experiments.benchmark.store import read_result
from ofdma_experiments.training.curve import read_curve

STORED = Path(__file__).parent / "stored"
SMALL = "OFDMA-SRA-Small-v0"

# A name that is added here can never be taken away.
PUBLIC = {
    "ofdma_gym": "Allocation CellSlot ENV_IDS MCSFit MCSTable RicianBelief SampledBelief Slot parallel_env",
    "ofdma_gym.tasks": "Outcome Task check_task",
    "ofdma_gym.wrappers": "ResetInfo StructuredAction StructuredObservation",
    "ofdma_agents.wrappers": "SubchannelVectorEnv WeightActions",
    "ofdma_gym.envs": "OFDMAEnv OFDMAVectorEnv",
    "ofdma_gym.utilities": "Capacity Custom Exponential Goodput Logarithmic SelfNoiseCapacity Utility",
    "ofdma_agents": """AGENT_NAMES RecordRegret Report Scheduler Score Scoring VectorRecordRegret allocate evaluate
        make_agent""",
    "ofdma_agents.sb3": """GridPolicy OFDMAVecEnv PricedPolicy Relabel SharedPolicy SubchannelVecEnv
        VecCommonRandomNumbers as_module load_model""",
    "ofdma_agents.solvers": """CellSolution Plan Solution brute_force budget_plan csra csra_gap_bound dsra
        dsra_gap_bound exact_dsra fair_plan golden_section price_range solve_cells subgradient water_fill""",
}


@pytest.mark.parametrize("name", PUBLIC)
def test_public_names(name):
    module = importlib.import_module(name)
    assert sorted(one for one in module.__all__ if hasattr(module, one)) == PUBLIC[name].split()


def test_a_version_1_run_scores_what_it_scored():
    (run,), (job,) = (STORED / "benchmark-v1/runs").iterdir(), (STORED / "benchmark-v1/jobs").iterdir()
    stored = json.loads(job.read_text())["scores"][0]
    assert evaluate(SMALL, {"run": run}, slots=200).agents["run"].utility == pytest.approx(stored["utility"], rel=1e-5)


def test_a_version_1_results_folder_opens(cli):
    shutil.copytree(STORED / "benchmark-v1", "out")
    results = [read_result(path) for path in Path("out/jobs").iterdir()]
    page = write_leaderboard(Path("out"), results, {}, {"slots": 200, "evaluation_seed": 0})
    row = next(line for line in page.read_text().splitlines() if line.startswith("| shared-ppo "))
    assert f"| {results[0]['scores'][0]['fraction_of_bound']:.3%}" in row


def test_a_rerun_keeps_the_finished_jobs_of_a_version_1_results_folder(cli):
    shutil.copytree(STORED / "benchmark-v1", "out")
    before = {path: path.read_bytes() for path in Path("out/jobs").iterdir()}
    assert (
        cli("benchmark", SMALL, "--only", "shared-ppo", "--seeds", 1, "--steps", 20000, "--slots", 200, "--out", "out")[
            0
        ]
        == 0
    )
    assert {path: path.read_bytes() for path in Path("out/jobs").iterdir()} == before


def test_a_version_1_run_that_was_interrupted_resumes(cli):
    shutil.copytree(STORED / "interrupted-v1", "run")
    kept = read_tensors(Path("run/checkpoint.safetensors"))[1]["rows"]
    assert cli("train", "--resume", "--out", "run")[0] == 0
    assert read_curve(Path("run"))["regret"][: len(kept)] == pytest.approx([row["regret"] for row in kept])
    assert evaluate(SMALL, "run", slots=100).agents["run"].fraction_of_bound > 0.95


@pytest.fixture(scope="module")
def pickles():
    return pickle.loads(lzma.decompress((STORED / "pickles-v1/objects.pickle.xz").read_bytes()))


@pytest.mark.parametrize("name", ["slot", "nr", "trace", "budget", "fair", "vector", "learned"])
def test_a_version_1_pickled_env_and_agent_go_on_as_they_did(pickles, name):
    pickled, expected = pickles["episodes"][name]
    played = runpy.run_path(STORED / "pickles-v1/write.py")["played"]
    np.testing.assert_allclose(played(*pickle.loads(pickled), 5)[1], expected, rtol=1e-5, atol=2e-6)


def test_version_1_pickled_results_and_an_unused_env_open(pickles):
    (slot, solution, report), (pickled, first) = pickle.loads(pickles["results"]), pickles["fresh"]
    assert slot.expected_utility(solution.allocation) == pytest.approx(solution.utility)
    assert "dsra" in str(report) and report.as_dict()["bound"] == report.bound
    env = pickle.loads(pickled)
    np.testing.assert_allclose(env.reset(seed=0)[0], first, rtol=1e-6)
    assert evaluate(env, "dsra", slots=200).bound == pytest.approx(report.bound, rel=1e-8)


@pytest.mark.parametrize("name", ["Small", "Budget"])
def test_a_version_1_zip_scores_what_it_scored_and_trains_on(name):
    env_id, path = f"OFDMA-SRA-{name}-v0", STORED / f"pickles-v1/{name}.zip"
    expected = json.loads((STORED / "pickles-v1/utilities.json").read_text())[env_id]
    model = PPO.load(path, ofdma_agents.sb3.OFDMAVecEnv(env_id, 2))
    scores = evaluate(env_id, [path, model], slots=100, trust_zip=True).agents.values()
    assert [score.utility for score in scores] == pytest.approx([expected] * 2, rel=1e-5)
    assert model.learn(16).num_timesteps == 16


@pytest.mark.parametrize("package", [ofdma_gym, ofdma_agents], ids=lambda package: package.__name__)
def test_every_old_path_leads_somewhere(package):
    for path in package.old.paths.MOVED:
        assert importlib.import_module(f"{package.__name__}.{path}").__spec__.loader in sys.meta_path


@pytest.mark.parametrize("package", [ofdma_gym, ofdma_agents, ofdma_experiments], ids=lambda package: package.__name__)
def test_an_underscore_marks_no_module(package):
    """It means private to a file, which ruff holds for attributes, and this for imports."""
    for path in Path(package.__file__).parent.rglob("*.py"):
        imports = [node for node in ast.walk(ast.parse(path.read_bytes())) if isinstance(node, ast.ImportFrom)]
        names = [alias.name for node in imports if node.module.startswith("ofdma_") for alias in node.names]
        assert [name for name in (path.stem, *names) if name.startswith("_") and not name.endswith("__")] == []
