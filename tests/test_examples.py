import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parent.parent / "examples"
IN_SIONNA = EXAMPLES / "in_sionna.py"
LEAST = {"heuristic": ("margin 1 dB", 0.98), "own_network": ("mine", 0.97), "clone_oracle": ("mine", 0.99)}


@pytest.mark.parametrize("script", sorted(set(EXAMPLES.glob("*.py")) - {IN_SIONNA}), ids=lambda path: path.stem)
def test_an_example_runs_and_scores_well(script):
    agent, fraction = LEAST[script.stem]
    assert runpy.run_path(script, run_name="__main__")["report"].agents[agent].fraction_of_bound > fraction


def test_our_agent_holds_its_own_in_sionnas_loop():
    pytest.importorskip("sionna")
    theirs, ours = runpy.run_path(str(IN_SIONNA), run_name="__main__")["mbps"].values()
    assert ours.log().mean() > theirs.log().mean() > 1  # a geometric mean of e Mbit/s
