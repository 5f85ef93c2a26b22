"""Stand-ins for the classes that version 0.1 pickled. Each turns into today's class as it is unpickled."""

from typing import Any, ClassVar

from ofdma_gym.simulation import batch, observations, settings
from ofdma_gym.simulation.actions import Actions
from ofdma_gym.simulation.batch import Played
from ofdma_gym.simulation.observations import ObservationBox
from ofdma_gym.tasks import budget, fair, slot, task_class

__all__ = ["BudgetTask", "FairTask", "Layout", "ObservationBox", "Played", "Settings", "Simulation", "SlotTask"]

State = dict[str, Any]


class StandIn:
    successor: ClassVar[type]

    @staticmethod
    def updated(state: State) -> State:
        return state

    def __setstate__(self, state: State) -> None:
        vars(self).update(self.updated(dict(state)))
        self.__class__ = self.successor


class Settings(StandIn):
    successor = settings.Settings

    @staticmethod
    def updated(state: State) -> State:
        own = {"epsilon": state.pop("epsilon")}
        keywords = {name: own[name] for name in settings.task_keywords(state["task"])}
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
    successor: ClassVar[type] = slot.TASK

    @staticmethod
    def updated(state: State) -> State:
        state.pop("n_state", None)
        for name in ("settings", "n_subchannels", "n_users", "power"):
            state[name] = state.pop(f"_{name}")
        return state | {"keywords": state["settings"].task_keywords, "n_envs": len(state.get("available", ()))}


class BudgetTask(SlotTask):
    successor = budget.TASK


class FairTask(SlotTask):
    successor = fair.TASK


class Simulation(StandIn):
    successor = batch.Simulation

    @staticmethod
    def updated(state: State) -> State:
        return state | {
            "actions": Actions(state["layout"], state["settings"].action_mode),
            "streams": (),
            "_draws_decoding": state["settings"].reward == "ack",
            "_is_users_task": False,
        }
