"""Agents from the .zip files that Stable-Baselines3 saves. Reading one unpickles it."""

import pickle
import re
import zipfile
from pathlib import Path
from typing import Any

from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.vec_env import VecNormalize

from ofdma_agents.base.agent import Predictor
from ofdma_agents.base.envs import acting_wrappers, is_parallel, simulation_of
from ofdma_agents.sb3.policies.grid.policy import GridPolicy
from ofdma_agents.sb3.policies.priced import takes_table
from ofdma_agents.sb3.policies.shared.policy import SharedPolicy
from ofdma_agents.sb3.storage.models import fitted
from ofdma_agents.sb3.storage.training import Training


def load_zip(path: Path, env: Any) -> Predictor:
    """Any algorithm's saved model. Only the policy is rebuilt."""
    if not zipfile.is_zipfile(path):
        raise ValueError(f"{path} is missing, or is not a zip file")
    data, parameters, _ = load_from_zip_file(path, device="cpu")
    if not data or "policy_class" not in data or "policy" not in parameters:
        raise ValueError(f"{path} is not a model that Stable-Baselines3 saved")
    training = Training.of_stored(data, _statistics_of(path))
    if is_parallel(env) and not acting_wrappers(env) and data["action_space"].shape != env.action_space("cell_0").shape:
        env = env.unwrapped.central
    spaces = data["observation_space"], data["action_space"]
    if data["policy_class"] in (SharedPolicy, GridPolicy) or takes_table(data["policy_class"]):
        simulation = simulation_of(env)  # the weights fit any number of users and subchannels
        spaces = simulation.world.observation_space(), simulation.link.actions(simulation.layout, "box").space()
    options = data["policy_kwargs"] | ({"use_sde": True} if data.get("use_sde") else {})
    policy = data["policy_class"](*spaces, lambda _: 0.0, **options)
    try:
        policy.load_state_dict(parameters["policy"])
    except RuntimeError as error:
        raise ValueError(f"the model in {path} does not fit this env's MCS table, fields or actions") from error
    return fitted(policy, training, env, f"the model in {path}")


def _statistics_of(path: Path) -> VecNormalize | None:
    """The VecNormalize that SB3's CheckpointCallback or RL Zoo saved with this model, where they put it."""
    checkpoint = re.fullmatch(r"(.*)_(\d+_steps)", path.stem)
    places = [path.with_name(f"{checkpoint[1]}_vecnormalize_{checkpoint[2]}.pkl")] if checkpoint else []
    # RL Zoo keeps one set, in a folder that is named after the env and lies beside the final model.
    in_zoo = [config.with_name("vecnormalize.pkl") for config in path.parent.glob("*/config.yml")]
    places += [place for place in in_zoo if len(in_zoo) == 1]
    for place in filter(Path.is_file, places):
        try:
            return pickle.loads(place.read_bytes())
        except (pickle.UnpicklingError, EOFError) as error:
            raise ValueError(f"{place}, which holds the statistics of {path.name}, is damaged: {error}") from None
    return None
