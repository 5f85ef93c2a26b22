"""What was released keeps working: public names, and stored formats."""

import importlib
import json
import shutil
from pathlib import Path

import pytest

from ofdma_agents import evaluate
from ofdma_experiments.benchmark.leaderboard import write_leaderboard
from ofdma_experiments.benchmark.store import read_result

STORED = Path(__file__).parent / "stored"
SMALL = "OFDMA-SRA-Small-v0"

# A name that is added here can never be taken away.
PUBLIC = {
    "ofdma_gym": "Allocation ENV_IDS MCSFit MCSTable RicianBelief SampledBelief Slot",
    "ofdma_gym.envs": "OFDMAEnv OFDMAVectorEnv",
    "ofdma_gym.utilities": "Capacity Custom Exponential Goodput Logarithmic SelfNoiseCapacity Utility",
    "ofdma_agents": "AGENT_NAMES RecordRegret Report Score VectorRecordRegret evaluate make_agent",
    "ofdma_agents.sb3": "OFDMAVecEnv SharedPolicy",
    "ofdma_agents.solvers": """Plan Solution brute_force budget_plan csra csra_gap_bound dsra dsra_gap_bound exact_dsra
        fair_plan golden_section price_range subgradient water_fill""",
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
    assert f"| shared-ppo | {results[0]['scores'][0]['fraction_of_bound']:.3%}" in page.read_text()
