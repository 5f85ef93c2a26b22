"""Stand-ins for the classes that version 0.2 pickled. Each turns into today's class as it is unpickled."""

from collections import deque
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ofdma_gym.assembly.keywords import combination_in, read_settings
from ofdma_gym.links.cells.actions import CellActions
from ofdma_gym.radio.estimators import Belief
from ofdma_gym.radio.noise import Draws
from ofdma_gym.simulation import loop, played
from ofdma_gym.simulation.late import LateOutcomes
from ofdma_gym.simulation.played import Streams
from ofdma_gym.simulation.settings import SHARED_KEYWORDS, Settings, is_same_value
from ofdma_gym.simulation.world import World
from ofdma_gym.tasks.slot import SlotTask

__all__ = ["CellActions", "CellSimulation", "CellsTask", "FeedbackTask", "Foreseen", "Played", "Simulation", "Streams"]

State = dict[str, Any]


class StandIn:
    successor: ClassVar[type]

    @staticmethod
    def updated(state: State) -> State:
        return state

    def __setstate__(self, state: State) -> None:
        vars(self).update(self.updated(dict(state)))
        self.__class__ = self.successor


class Foreseen(NamedTuple):
    channel: np.ndarray
    model: Any
    observation: np.ndarray


class Played(NamedTuple):
    model: Any
    parts: np.ndarray
    channel: np.ndarray
    expected: np.ndarray
    decoded: np.ndarray | None = None
    script: Any = None
    by_user: np.ndarray | None = None


class CellsTask(StandIn):
    successor = SlotTask

    @dataclass(frozen=True)
    class Keywords:
        """A pickle brings its fields."""


class FeedbackTask(CellsTask):
    """Its memory of outcomes stays on it, until the simulation hands that to the CSI."""


class Simulation(StandIn):
    successor = loop.Simulation

    @staticmethod
    def updated(state: State) -> State:
        world = _world_of(state)
        simulation = loop.Simulation(world, state["n_envs"])
        if state.get("next_world") is not None:
            simulation.upcoming = state["next_world"].world
        own: State = {name: state[name] for name in ("streams", "n_played") if name in state}
        own["_decoding"] = Draws(state["_decoders"], "random") if state.get("_decoders") else None
        vars(simulation).update(own, now=state["n_played"])
        if state["_model"] is not None:
            _resume(simulation, state)
        return vars(simulation)


class CellSimulation(Simulation):
    pass


def _world_of(state: State) -> World:
    """Today's parts round the old fading, estimator and task. No file is read again."""
    old, task = state["settings"], state["task"]
    changed = [name for name in SHARED_KEYWORDS if not is_same_value(getattr(old, name), getattr(Settings, name))]
    settings = read_settings({name: getattr(old, name) for name in changed} | vars(old.task_keywords))
    chosen = combination_in(vars(settings))
    link = chosen.link(settings, state["fading"], state["prior"])
    link.streams = state.get("streams", ())
    csi: Any = chosen.csi(settings, link)
    csi.estimator = state["_estimator"]
    task.settings, task.keywords, task.n_users = settings, settings.task_keywords, link.n_cells * link.n_users
    if csi.outcome_delay:
        csi.genie = vars(task)["_genie"]
    return World.of(chosen.name, link, csi, task)


def _resume(simulation: loop.Simulation, state: State) -> None:
    """Take up an episode that is under way."""
    csi, model = simulation.csi, state["_model"]
    csi.belief = Belief(model.mean, model.variance)
    if "_links" in state:
        csi.belief = Belief(*(one.reshape(*one.shape[:2], -1) for one in state["_links"]))
    if state.get("_foresight", 0) > 1:
        ahead = [(one.channel, Belief(one.model.mean, one.model.variance)) for one in state["_foreseen"]]
        vars(csi).update(_observer=simulation.world.observer, _ahead=ahead)
    if csi.outcome_delay:
        memory, late = vars(simulation.task), LateOutcomes(simulation.world, csi.outcome_delay)
        in_transit = deque((one.parts, one.decoded) for one in memory["_in_transit"])
        vars(csi).update(_report=memory["_report"], _memory=memory["_memory"], _in_transit=in_transit)
        vars(late)["_rewards"].extend(np.zeros(simulation.n_envs) for _ in in_transit)  # they were paid at once
        vars(simulation)["_late"] = late
    simulation.look()
    if simulation.n_played:  # only frames read it before the next step
        last = Played(*state["last_played"])
        slots = simulation.slots._replace(network=last.script) if "_links" in state else last.model
        paid = simulation.link.earnings(slots, last.parts)
        simulation.last_played = played.Played(slots, *last[1:], last.expected, paid, last.by_user)
