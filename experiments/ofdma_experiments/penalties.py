"""`python -m ofdma_experiments.penalties ID...` fits the penalties on foresight that are shipped, on training seeds."""

import sys

import gymnasium as gym

from ofdma_agents.base.envs import simulation_of
from ofdma_agents.base.shipped import PENALTY_FILE, shipped_folder
from ofdma_agents.storage.runs import write_tensors
from ofdma_agents.tasks.catalogue import scoring_of
from ofdma_agents.tasks.foresight.fitting import UPDATES, fit_penalty
from ofdma_experiments.cli.options import progress_bar

if __name__ == "__main__":
    for env_id in sys.argv[1:] or sys.exit(__doc__):
        simulation = simulation_of(gym.make(env_id))
        dual = scoring_of(simulation).dual() or sys.exit(f"the task of {env_id} has no penalty on foresight")
        with progress_bar(f"fitting {env_id}") as progress:
            penalty = fit_penalty(simulation.world, dual, progress=progress)
        write_tensors(shipped_folder(env_id) / PENALTY_FILE, dict(penalty), {"updates": UPDATES})
