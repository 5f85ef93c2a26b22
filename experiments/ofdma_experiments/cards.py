"""The manual's card for each ID, read from the env itself and from the leaderboard."""

import itertools
import json
from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium as gym
from gymnasium import spaces

from ofdma_agents.base.envs import simulation_of
from ofdma_experiments.benchmark.headline import LEAD, SHARE, about_bound, cell, label
from ofdma_experiments.benchmark.summary import Row
from ofdma_experiments.catalogue import BASELINE_KINDS
from ofdma_experiments.tables import markdown_table
from ofdma_gym.assembly.catalogue import PRESETS, SPELLINGS
from ofdma_gym.simulation.loop import Simulation
from ofdma_gym.simulation.settings import SHARED_KEYWORDS, Settings
from ofdma_gym.tasks.traffic.sources import Periodic, Poisson
from ofdma_gym.tasks.traffic.task import TrafficTask

_REWARDS = {
    "slot": "Expected utility per subchannel",
    "budget": "Expected utility per subchannel",
    "fair": r"The growth of $\sum_k \ln(1 + G_k/\varepsilon)$",
    "traffic": "The value of the {pay_for} delivered in time, per subchannel and channel use",
}
_ROW_NAMES = ("user", "MCS", "power", "second user", "second MCS", "second power", "second share")
_BEST = {
    "Best textbook rule": ("textbook rule",),
    "Strongest baseline": BASELINE_KINDS,
    "Best learner": ("stock algorithm", "learner"),
}


def cards(leaderboard: Mapping[str, Sequence[Row]]) -> list[str]:
    """The paragraphs of all cards, with those of the NR link first. Each task's rows are in order of score."""
    ids = sorted(PRESETS, key=lambda env_id: PRESETS[env_id].keywords.get("link") != "nr")
    defaults = {name: getattr(Settings, name) for name in SHARED_KEYWORDS if getattr(Settings, name) is not None}
    paragraphs = [f"Any keyword that a card does not name is `None`, or has its default: {_written(defaults)}."]
    return paragraphs + [paragraph for env_id in ids for paragraph in card(env_id, leaderboard.get(env_id, []))]


def card(env_id: str, rows: Sequence[Row]) -> list[str]:
    env = gym.make(env_id, disable_env_checker=True)
    simulation = simulation_of(env)
    settings, time_limit = simulation.settings, gym.spec(env_id).max_episode_steps
    ending = "truncated" if time_limit else "terminated"
    facts = [
        ["Observation", f"{_space(env.observation_space)}: {_fields(simulation)}"],
        ["Action", f"{_space(env.action_space)}: {_choices(simulation)}"],
        ["Reward", _reward(simulation)],
        ["Episode", f"{time_limit or settings.horizon} slots of {settings.slot_ms:g} ms, and then {ending}"],
        ["Keywords", _written(_own_keywords(settings)) or "The defaults"],
        *_scores(rows),
    ]
    paragraphs = [f"## {env_id}", f"{PRESETS[env_id].about}.", markdown_table(["Parts", _parts(settings)], facts)]
    return paragraphs + ([_traffic(simulation.task)] if isinstance(simulation.task, TrafficTask) else [])


def _task_of(settings: Settings) -> str:
    return "slot" if settings.task in SPELLINGS else settings.task


def _parts(settings: Settings) -> str:
    link = {"paper": "[The paper's link](slot.md)", "nr": "[The NR link](nr.md)"}[settings.link]
    cells = f" in [{settings.n_cells} cells](cells.md)" * (settings.n_cells > 1)
    csi = {"pilots": "[pilots](channels.md#pilots)", "acks": "[ACKs](feedback.md)", "cqi": "[CQI reports](cqi.md)"}
    return f"{link}{cells}, {csi[settings.csi]}, [the {_task_of(settings)} task]({_task_of(settings)}.md)"


def _space(space: gym.Space) -> str:
    assert isinstance(space, spaces.Box)
    return f"`Box({space.low.min():g}, {space.high.max():g}, {space.shape})`"


def _fields(simulation: Simulation) -> str:
    layout, n_users = simulation.layout, simulation.layout.n_users
    belief = {
        "gain": (layout.n_subchannels, n_users),
        "variance": (layout.variance_rows, n_users),
        "weight": (n_users,),
    }
    shapes = belief | layout.field_shapes
    return ", ".join(f"`{name}` {_size(shape)}" for name, shape in shapes.items())


def _size(shape: tuple[int, ...]) -> str:
    return "×".join(map(str, shape or (1,)))


def _choices(simulation: Simulation) -> str:
    return ", ".join(
        f"{_ROW_NAMES[index] if row.axis else 'spending'} {row.length(simulation.layout)}"
        + f" ({row.choices} choices)" * bool(row.choices)
        for index, row in enumerate(simulation.world.actions.rows)
    )


def _reward(simulation: Simulation) -> str:
    reward = _REWARDS[_task_of(simulation.settings)].format_map(simulation.settings.as_keywords())
    if simulation.csi.outcome_delay is None:
        return reward
    return reward + (", once acknowledged" if isinstance(simulation.task, TrafficTask) else ", under a genie's belief")


def _own_keywords(settings: Settings) -> dict[str, Any]:
    """Those of its parts, and the shared ones that are not at their default. Traffic has a table of its own."""
    return {
        name: value
        for name, value in settings.as_keywords().items()
        if value != getattr(Settings, name, None) and name != "traffic"
    }


def _written(keywords: Mapping[str, Any]) -> str:
    return ", ".join(f"`{name}={_literal(value)}`" for name, value in keywords.items())


def _literal(value: Any) -> str:
    """As Python, and short enough for a table."""
    if isinstance(value, float):
        return f"{value:.12g}"
    if isinstance(value, list | tuple):
        runs = [[_literal(one) for one in same] for _, same in itertools.groupby(value)]
        if 0 < 2 * len(runs) < len(value):
            return " + ".join(f"[{run[0]}] * {len(run)}" for run in runs)
        return f"[{', '.join(map(_literal, value))}]"
    return json.dumps(value) if isinstance(value, str) else repr(value)


def _scores(rows: Sequence[Row]) -> list[list[str]]:
    if not rows or rows[0]["tightest_bound"] is None:
        return []
    facts = [["Bound", f"{rows[0]['tightest_bound']:.4g} a slot. {about_bound(rows[0])}"]]
    for title, kinds in _BEST.items():
        if best := next((row for row in rows if row["kind"] in kinds), None):
            style = ".3%" if 0.999 < best[SHARE] <= 1.0001 else ".2%"
            lead = f", a lead of {cell(best, LEAD, '+' + style)}" if "learner" in kinds else ""
            facts.append([title, f"{label(best)}: {cell(best, SHARE, style)}{lead}"])
    return facts


def _traffic(task: TrafficTask) -> str:
    lines = []
    for index, one in enumerate(task.classes):
        assert isinstance(one.source, Periodic | Poisson)
        bits, period_ms = one.source.bits * task.keywords.load, one.source.period_ms
        numbers = (task.class_of == index).sum(), period_ms, bits / period_ms / 1e3, one.deadline_ms, one.value
        lines.append([f"`{one.name}`", f"{bits:,.0f}", *(f"{number:.3g}" for number in numbers)])
    titles = ["`traffic`", "Bits a packet", "Users", "Mean gap, ms", "Mbit/s a user", "Deadline, ms", "Value of a bit"]
    return markdown_table(titles, lines)
