"""`python -m ofdma_experiments.penalties ID...` fits the penalties on foresight that are shipped, on training seeds."""

import sys

import gymnasium as gym

from ofdma_agents.base.envs import simulation_of
from ofdma_agents.base.shipped import PENALTY_FILE, shipped_folder
from ofdma_agents.scoring.causal import fitted_penalty, why_no_penalty
from ofdma_agents.storage.runs import write_tensors
from ofdma_agents.tasks.catalogue import scoring_of
from ofdma_experiments.cli.options import progress_bar

if __name__ == "__main__":
    for env_id in sys.argv[1:] or sys.exit(__doc__):
        scoring = scoring_of(simulation_of(gym.make(env_id)))
        if (relaxation := scoring.relaxation()) is None or why_no_penalty(scoring):
            sys.exit(f"{env_id}: {why_no_penalty(scoring)}")
        with progress_bar(f"fitting {env_id}") as progress:
            penalty = fitted_penalty(scoring, progress)
        write_tensors(shipped_folder(env_id) / PENALTY_FILE, dict(penalty), {"updates": relaxation.updates})
