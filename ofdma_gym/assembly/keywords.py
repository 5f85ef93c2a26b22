"""Read an environment's keywords, and build the world that they describe."""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any

from ofdma_gym import checks
from ofdma_gym.assembly.catalogue import CHOICES, PRESETS, SPELLINGS, Combination, combination, task_class
from ofdma_gym.simulation.part import Part
from ofdma_gym.simulation.settings import SHARED_KEYWORDS, Settings, checked, is_same_value, with_own_arrays
from ofdma_gym.simulation.world import World

_ONCE_SHARED = ("epsilon",)  # any task takes these, so that programs which pass them go on running


class UnknownKeyword(TypeError, ValueError):
    """Libraries that probe a constructor expect Python's TypeError, and all our other bad input is a ValueError."""


def keywords_of(part: type[Part]) -> tuple[str, ...]:
    if not dataclasses.is_dataclass(part.Keywords):
        raise ValueError(f"the Keywords of {part.__name__} must be a dataclass, with a default for each field")
    return tuple(field.name for field in dataclasses.fields(part.Keywords))


def task_keywords(task: Any) -> tuple[str, ...]:
    return keywords_of(task_class(task))


KEYWORDS = tuple(dict.fromkeys([*SHARED_KEYWORDS, *(name for part in CHOICES.values() for name in keywords_of(part))]))


def make_world(settings: Settings) -> World:
    chosen = combination_in(vars(settings))
    link = chosen.link.of(settings)
    task = chosen.task(settings, link.n_subchannels, link.n_cells * link.n_users, link.prior.power)
    return World.of(chosen.name, link, chosen.csi(settings, link), task)


def combination_in(keywords: Mapping[str, Any]) -> Combination:
    """The parts that these keywords name."""
    named = _spelled_out(keywords)
    link, n_cells, csi, task = (named.get(name, getattr(Settings, name)) for name in ("link", "n_cells", "csi", "task"))
    return combination(link, checked("n_cells", n_cells), csi, task)


def _spelled_out(keywords: Mapping[str, Any]) -> dict[str, Any]:
    return {**SPELLINGS.get(str(keywords.get("task")), {}), **keywords}


def read_settings(given: Mapping[str, Any]) -> Settings:
    """Check each keyword by itself. Tables, files and objects are checked by what is built from them.

    The keyword `preset` names the ID whose keywords are among those given. One of the ID's that the chosen parts have
    no use for is left out, so that an ID can be given another link, CSI or task. One of the user's is an error.
    """
    given = {name: with_own_arrays(value) for name, value in given.items()}
    keywords = {name: checked(name, value) for name, value in given.items() if name != "preset"}
    preset = PRESETS[checks.choice("preset", given["preset"], PRESETS)].keywords if "preset" in given else {}
    asked = {name for name in keywords if name not in preset or not is_same_value(given[name], preset[name])}
    keywords, chosen = _spelled_out(keywords), combination_in(keywords)
    if "task" in asked and keywords["task"] == "feedback" and keywords["csi"] != "acks":
        raise ValueError(f"task='feedback' is the slot task with csi='acks': for csi={keywords['csi']!r}, use 'slot'")
    parts: tuple[type[Part], ...] = chosen.link, chosen.csi, chosen.task
    for part in parts:
        for name, (value, reason) in part.implied_keywords(keywords).items():
            if reason and name in asked and not is_same_value(keywords[name], value):
                raise ValueError(f"{name} must be {value!r} here, since {reason}")
            keywords[name] = value if reason else keywords.get(name, value)
    if "horizon" in asked and not chosen.is_sequential:
        warnings.warn(f"horizon has no effect on the {chosen.name} task: set max_episode_steps", stacklevel=2)
    shared = {name: keywords.pop(name) for name in SHARED_KEYWORDS if name in keywords}
    known, own = list(SHARED_KEYWORDS), []
    for part in parts:
        names = keywords_of(part)
        if taken := sorted(set(names) & set(known)):
            raise ValueError(
                f"the task {chosen.name} cannot have its own {', '.join(taken)}: read it from self.settings"
            )
        known += names
        own.append(part.Keywords(**{name: keywords.pop(name) for name in names if name in keywords}))
    for name in filter(asked.__contains__, keywords):
        _handle_foreign(name, keywords[name], chosen.name, known)
    return Settings(**shared, link_keywords=own[0], csi_keywords=own[1], task_keywords=own[2], given=given)


def _handle_foreign(name: str, value: Any, task: str, known: list[str]) -> None:
    """Say what is wrong with a keyword that none of the chosen parts takes."""
    owners = [choice for choice, part in CHOICES.items() if name in keywords_of(part)]
    if name in _ONCE_SHARED:
        CHOICES[owners[0]].Keywords(**{name: value})  # a bad value is still an error
        warnings.warn(f"{name} has no effect on the {task} task: it belongs to {owners[0]}", stacklevel=3)
        return
    cause = (
        f"it belongs to {' or '.join(owners)}, not to {task!r}" if owners else checks.unknown("keyword", name, known)
    )
    raise UnknownKeyword(f"__init__() got an unexpected keyword argument {name!r}: {cause}")
