"""Stand-ins for the classes that version 0.1 pickled. Each turns into today's class as it is unpickled."""

from typing import ClassVar

from ofdma_gym.assembly.catalogue import task_class
from ofdma_gym.assembly.keywords import task_keywords
from ofdma_gym.old.version_02 import Played, Simulation, StandIn, State
from ofdma_gym.simulation import observations, settings
from ofdma_gym.simulation.observations import ObservationBox
from ofdma_gym.tasks import budget, fair, slot

__all__ = ["BudgetTask", "FairTask", "Layout", "ObservationBox", "Played", "Settings", "Simulation", "SlotTask"]


class Settings(StandIn):
    successor = settings.Settings

    @staticmethod
    def updated(state: State) -> State:
        own = {"epsilon": state.pop("epsilon")}
        keywords = {name: own[name] for name in task_keywords(state["task"])}
        return state | {"task_keywords": task_class(state["task"]).Keywords(**keywords)}


class Layout(StandIn):
    successor = observations.Layout

    @staticmethod
    def updated(state: State) -> State:
        del state["n_state"]
        fields = {
            "slot": (),
            "budget": (("time_left", ()), ("energy_left", ())),
            "fair": (("time_left", ()), ("served", ("users",))),
        }
        return state | {"fields": fields[state["task"]], "spends": state["task"] == "budget"}


class SlotTask(StandIn):
    successor: ClassVar[type] = slot.SlotTask

    @staticmethod
    def updated(state: State) -> State:
        state.pop("n_state", None)
        for name in ("settings", "n_subchannels", "n_users", "power"):
            state[name] = state.pop(f"_{name}")
        return state | {"keywords": state["settings"].task_keywords, "n_envs": len(state.get("available", ()))}


class BudgetTask(SlotTask):
    successor = budget.BudgetTask


class FairTask(SlotTask):
    successor = fair.FairTask
