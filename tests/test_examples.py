import runpy
from pathlib import Path

import pytest

from ofdma_agents import evaluate

EXAMPLES = Path(__file__).parent.parent / "examples"
IN_SIONNA, SHARED_CELLS = EXAMPLES / "in_sionna.py", EXAMPLES / "shared_cells.py"
LEAST = {"heuristic": ("margin 1 dB", 0.98), "own_network": ("mine", 0.97), "clone_oracle": ("mine", 0.99)}


@pytest.mark.parametrize(
    "script", sorted(set(EXAMPLES.glob("*.py")) - {IN_SIONNA, SHARED_CELLS}), ids=lambda path: path.stem
)
def test_an_example_runs_and_scores_well(script):
    agent, fraction = LEAST[script.stem]
    assert runpy.run_path(script, run_name="__main__")["report"].agents[agent].fraction_of_bound > fraction


def test_our_agent_holds_its_own_in_sionnas_loop():
    pytest.importorskip("sionna")
    theirs, ours = runpy.run_path(str(IN_SIONNA), run_name="__main__")["mbps"].values()
    assert ours.log().mean() > theirs.log().mean() > 1  # a geometric mean of e Mbit/s


@pytest.mark.filterwarnings("ignore:The `render_mode` attribute")
def test_a_policy_that_the_cells_share_learns_through_pettingzoo():
    pytest.importorskip("supersuit")
    example = runpy.run_path(str(SHARED_CELLS))
    models = {"before": example["train"](1), "after": example["train"](6000)}
    before, after = evaluate(example["ENV_ID"], models, slots=10).agents.values()
    assert after.utility > 1.5 * before.utility
