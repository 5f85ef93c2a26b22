"""Score one agent, untouched, on random settings of the slot task."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ofdma_agents import evaluate
from ofdma_agents.base.envs import scoring_env
from ofdma_agents.base.intervals import Interval
from ofdma_agents.scoring.table import aligned, printable, with_interval, wrapped
from ofdma_experiments.tables import markdown_table, markdown_text

_EPISODE_SLOTS = 5  # short episodes meet many drops of the users
_PROFILES = ("TDL-A", "TDL-B", "TDL-C", "EPA", "EVA", "ETU")
_UTILITIES = {"goodput": 0.6, "exponential": 0.15, "logarithmic": 0.15, "capacity": 0.1}

Keywords = dict[str, Any]


class HeldOut(NamedTuple):
    """Each number is a share of the setting's bound."""

    setting: str
    agent: float
    equal_power: float
    lead: float  # over equal power, paired by episode
    lead_interval: Interval | None
    dsra: float  # the bound allows time sharing, which no action does, so this shows how much of it can be had


def random_setting(draw: int, number: int) -> tuple[str, Keywords]:
    """A description and the keywords, which depend on these two numbers alone."""
    generator = np.random.default_rng([draw, number])
    n_subchannels, n_users = round(_log_uniform(generator, 4, 273)), round(_log_uniform(generator, 1, 32))
    snr_db = round(generator.uniform(-20, 35))
    parts = [
        (f"{n_subchannels} × {n_users}", {"n_subchannels": n_subchannels, "n_users": n_users}),
        (f"SNR {snr_db} dB", {"snr_db": snr_db}),
        *(part(generator) for part in (_pilots, _fading, _cell, _table, _utility)),
        _weights(generator, n_users),
    ]
    description = ", ".join(words for words, _ in parts if words).replace(" -", " −")
    return f"{number}: {description}", {name: value for _, keywords in parts for name, value in keywords.items()}


def _log_uniform(generator: np.random.Generator, low: float, high: float) -> float:
    return math.exp(generator.uniform(math.log(low), math.log(high)))


def _pilots(generator: np.random.Generator) -> tuple[str, Keywords]:
    if generator.random() < 0.1:
        return "perfect CSI", {"pilot_snr_db": None}
    snr_db = round(generator.uniform(-25, 15))
    if generator.random() < 0.7:
        return f"pilots {snr_db} dB", {"pilot_snr_db": snr_db}
    delay, speed = int(generator.integers(2, 9)), round(_log_uniform(generator, 3, 60))
    keywords = {"pilot_snr_db": snr_db, "csi_delay": delay, "speed_kmh": speed}
    return f"pilots {snr_db} dB and {delay} slots late at {speed} km/h", keywords


def _fading(generator: np.random.Generator) -> tuple[str, Keywords]:
    if generator.random() < 0.25:
        n_taps = int(generator.integers(2, 5))
        return f"{n_taps} taps", {"n_taps": n_taps}
    profile = str(generator.choice(_PROFILES))
    return profile, {"delay_profile": profile}


def _cell(generator: np.random.Generator) -> tuple[str, Keywords]:
    radius = round(generator.uniform(100, 1000))
    return (f"{radius} m cell", {"cell_radius_m": radius}) if generator.random() < 0.5 else ("", {})


def _table(generator: np.random.Generator) -> tuple[str, Keywords]:
    """A named table, or codes at uneven rates that fail half the time 1 to 6 dB above Shannon's SNR."""
    if (kind := generator.choice(["qam", "nr", "own"], p=[0.4, 0.4, 0.2])) != "own":
        return kind.upper(), {"mcs": str(kind)}
    rate = np.cumsum(generator.uniform(0.3, 1.5, generator.integers(2, 9)))
    a, gap = _log_uniform(generator, 1, 1e4), 10 ** generator.uniform(0.1, 0.6)
    table = {"a": a, "b": (math.log(2 * a) / (gap * (2**rate - 1))).tolist(), "rate": rate.tolist()}
    return f"{len(rate)} made-up MCSs", {"mcs": table}


def _utility(generator: np.random.Generator) -> tuple[str, Keywords]:
    utility = str(generator.choice(list(_UTILITIES), p=list(_UTILITIES.values())))
    return ("" if utility == "goodput" else f"{utility} utility"), {"utility": utility}


def _weights(generator: np.random.Generator, n_users: int) -> tuple[str, Keywords]:
    if generator.random() < 0.5:
        return "", {}
    return "weighted", {"weights": [_log_uniform(generator, 1 / 3, 3) for _ in range(n_users)]}


def held_out_settings(traces: Sequence[Path], draw: int, count: int) -> dict[str, Keywords]:
    """Keywords by name. Each trace is a setting at the default SNR, and another at a low one."""
    if len({trace.name for trace in traces}) < len(traces):
        raise ValueError("each --trace needs a file name of its own, which labels its rows")
    settings: dict[str, Keywords] = {}
    for trace in traces:  # first, so that a bad file is refused before any work
        settings[trace.name] = {"trace": str(trace)}
        settings[f"{trace.name}, SNR −5 dB"] = {"trace": str(trace), "snr_db": -5, "pilot_snr_db": 0}
    return settings | dict(random_setting(draw, number) for number in range(count))


def score_held_out(
    agent: str, settings: dict[str, Keywords], progress: Callable[[float], None], **options: Any
) -> list[HeldOut]:
    """The worst first, but for any setting in which nothing can be earned. `options` go to `evaluate`."""
    envs = {
        name: scoring_env("OFDMA-SRA-v0", keywords | {"max_episode_steps": _EPISODE_SLOTS})
        for name, keywords in settings.items()
    }
    rows: list[HeldOut] = []
    for done, (name, env) in enumerate(envs.items(), 1):
        report = evaluate(env, {"agent": agent, "rival": "equal-power", "oracle": "dsra"}, **options)
        if bound := report.bound:
            ours, theirs, best = (score.utility / bound for score in report.agents.values())
            lead, interval = report.difference("agent", "rival")
            interval = interval and (interval[0] / bound, interval[1] / bound)
            rows.append(HeldOut(name, ours, theirs, lead / bound, interval, best))
        progress(done / len(envs))
    return sorted(rows, key=lambda row: row.agent)


def held_out_table(agent: str, rows: Sequence[HeldOut], n_settings: int, as_markdown: bool) -> str:
    text = markdown_text if as_markdown else printable
    header = ["setting", text(agent), "equal-power", "lead", "dsra"]
    body = [
        [
            text(row.setting),
            f"{row.agent:.3%}",
            f"{row.equal_power:.3%}",
            with_interval(row.lead, row.lead_interval, ".3%"),
            f"{row.dsra:.3%}",
        ]
        for row in rows
    ]
    table = markdown_table(header, body) if as_markdown else "\n".join(aligned(header, body))
    return f"{table}\n\n{wrapped(_summary(rows, n_settings))}"


def _summary(rows: Sequence[HeldOut], n_settings: int) -> str:
    left_out = f"Nothing could be earned in {n_settings - len(rows)} of the {n_settings} settings drawn."
    if not rows:
        return left_out
    shares = np.array([row.agent for row in rows])
    intervals = [row.lead_interval for row in rows if row.lead_interval]
    ahead, behind = sum(low > 0 for low, _ in intervals), sum(high < 0 for _, high in intervals)
    return (
        f"It earns at least {shares.min():.2%} of the bound, and {np.median(shares):.3%} in the median setting. "
        f"It is under 99% in {np.sum(shares < 0.99)}. "
        f"Against equal power it is ahead in {ahead} of {len(rows)} settings, and behind in {behind}."
    ) + f" {left_out}" * (len(rows) < n_settings)
