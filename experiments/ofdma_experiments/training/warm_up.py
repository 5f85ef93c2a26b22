"""A run's setting `warm_up`: keywords of the env that hold for the first part of training."""

from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback

from ofdma_agents.base.envs import simulation_of
from ofdma_agents.storage.runs import Run
from ofdma_gym import checks
from ofdma_gym.assembly.curriculum import configure


class WarmUp(BaseCallback):
    """Making one sets the keywords. The env gets its own back from the first episode after the warm-up's steps."""

    def __init__(self, model: BaseAlgorithm, run: Run) -> None:
        super().__init__()
        setting = run.hyperparameters.get("warm_up") or {"share": 0, "keywords": {}}
        is_whole = isinstance(setting, dict) and set(setting) == {"share", "keywords"}
        if not is_whole or not isinstance(setting["keywords"], dict):
            raise ValueError('warm_up must be like {"share": 0.3, "keywords": {"pay_for": "bits"}}, or {} for none')
        self._end = checks.number("the share of warm_up", setting["share"], 0, 1) * run.steps
        self._own = {}
        if model.num_timesteps < self._end:
            self._simulation = simulation_of(model.env)
            own = self._simulation.upcoming.settings.as_keywords()
            self._own = {name: own[name] for name in configure(self._simulation, setting["keywords"])}

    def _on_step(self) -> bool:
        if self._own and self.model.num_timesteps >= self._end:
            configure(self._simulation, self._own)
            self._own = {}
        return True
