"""A policy for one subchannel, applied to all those of a slot."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ofdma_agents.base.agent import Agent
from ofdma_agents.views.subchannels.formats import NOTE, Format, Subchannels
from ofdma_gym.simulation.loop import Simulation


def subchannels_for(simulation: Simulation, format: Format) -> Subchannels:
    """It may have any number of subchannels, and any number of users from the format's candidates up."""
    layout = simulation.layout
    if (layout.n_mcs, tuple(name for name, _ in layout.fields)) != (format.n_mcs, format.fields) or (
        layout.n_users < format.candidates
    ):
        raise ValueError(
            f"this policy needs the task that it was trained on, {format.n_mcs} MCSs and at least {format.candidates} "
            f"users, and this env has the {layout.task} task, {layout.n_mcs} MCSs and {layout.n_users} users"
        )
    return Subchannels(simulation, format.actions, format.candidates)


class SubchannelAgent(Agent):
    """`model` has Stable-Baselines3's `predict`, or is a function from a batch of observations to their actions."""

    note = NOTE
    is_learned = True

    def __init__(self, env: Any, model: Any, format: Format, normalise: Callable[[Any], Any] | None = None) -> None:
        if not (hasattr(model, "predict") or callable(model)):
            raise ValueError(f"as_agent takes a model with predict, or a function of observations, got {model!r}")
        self._model, self._format, self._normalise = model, format, normalise
        if isinstance(own_note := getattr(model, "note", ""), str):
            self.note = f"{NOTE} {own_note}".strip()
        super().__init__(env)

    @property
    def model(self) -> Any:
        return self._model

    def _prepare(self) -> None:
        self._subchannels = subchannels_for(self._simulation, self._format)

    def for_env(self, env: Any) -> "SubchannelAgent":
        return SubchannelAgent(env, self._model, self._format, self._normalise)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, Any]:
        observations, is_single = self._read_batch(observation)
        inputs = self._subchannels.inputs(observations)
        inputs = self._normalise(inputs) if self._normalise else inputs
        if hasattr(self._model, "predict"):
            starts = None if episode_start is None else np.repeat(episode_start, self._layout.n_subchannels)
            outputs, state = self._model.predict(inputs, state=state, episode_start=starts, deterministic=deterministic)
        else:
            outputs = self._model(inputs)
        actions = self._subchannels.actions(observations, outputs)
        return actions[0] if is_single else actions, state

    def _act(self, observations: np.ndarray) -> np.ndarray:
        return self.predict(observations)[0]
