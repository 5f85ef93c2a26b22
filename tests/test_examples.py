import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parent.parent / "examples"
LEAST = {"heuristic": ("margin 1 dB", 0.98), "own_network": ("mine", 0.97), "clone_oracle": ("mine", 0.99)}


@pytest.mark.parametrize("script", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.stem)
def test_an_example_runs_and_scores_well(script):
    agent, fraction = LEAST[script.stem]
    assert runpy.run_path(script, run_name="__main__")["report"].agents[agent].fraction_of_bound > fraction
