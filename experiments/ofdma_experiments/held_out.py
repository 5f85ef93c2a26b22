"""Score one agent, untouched, on many settings of the slot task."""

import tomllib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ofdma_agents import evaluate
from ofdma_agents.base.envs import scoring_env
from ofdma_agents.base.intervals import Interval
from ofdma_agents.scoring.table import with_interval
from ofdma_experiments.tables import markdown_table, markdown_text

_EPISODE_SLOTS = 5  # short episodes meet many drops of the users


class HeldOut(NamedTuple):
    """Each figure is a share of the setting's bound."""

    setting: str
    agent: float
    equal_power: float
    lead: float  # over equal power, paired by episode
    lead_interval: Interval | None

    @property
    def is_ahead(self) -> bool:
        return self.lead_interval is not None and self.lead_interval[0] > 0


def held_out_settings(traces: Sequence[Path]) -> dict[str, dict[str, Any]]:
    """Keywords by name. Each trace is a setting at the default SNR, and another at a low one."""
    settings = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
    for keywords in settings.values():
        keywords |= {name: None for name, value in keywords.items() if value == "none"}  # TOML has no null
    if len({trace.name for trace in traces}) < len(traces):
        raise ValueError("each --trace needs a file name of its own, which labels its rows")
    for trace in traces:
        settings[trace.name] = {"trace": str(trace)}
        settings[f"{trace.name}, SNR −5 dB"] = {"trace": str(trace), "snr_db": -5, "pilot_snr_db": 0}
    return settings


def score_held_out(
    agent: str, traces: Sequence[Path], progress: Callable[[float], None], **options: Any
) -> list[HeldOut]:
    """`options` go to `evaluate`."""
    envs = {
        name: scoring_env("OFDMA-SRA-v0", keywords | {"max_episode_steps": _EPISODE_SLOTS})
        for name, keywords in held_out_settings(traces).items()
    }
    rows: list[HeldOut] = []
    for name, env in envs.items():
        report = evaluate(env, {"agent": agent, "rival": "equal-power"}, **options)
        assert report.bound
        ours, theirs = (report.agents[one].utility / report.bound for one in ("agent", "rival"))
        lead, interval = report.difference("agent", "rival")
        interval = interval and (interval[0] / report.bound, interval[1] / report.bound)
        rows.append(HeldOut(name, ours, theirs, lead / report.bound, interval))
        progress(len(rows) / len(envs))
    return rows


def held_out_table(agent: str, rows: Sequence[HeldOut]) -> str:
    body = [
        [
            markdown_text(row.setting),
            f"{row.agent:.3%}",
            f"{row.equal_power:.3%}",
            with_interval(row.lead, row.lead_interval, ".3%"),
        ]
        for row in rows
    ]
    table = markdown_table(["setting", markdown_text(agent), "equal-power", "lead"], body)
    ahead, least = sum(row.is_ahead for row in rows), min(row.agent for row in rows)
    return f"{table}\n\nIt earns at least {least:.2%} of the bound, and is ahead in {ahead} of {len(rows)} settings."
