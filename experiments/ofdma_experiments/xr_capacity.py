"""Plot XR capacity: satisfied users against users. `python -m ofdma_experiments.xr_capacity FILE.png [AGENT ...]`."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from ofdma_agents import make_agent
from ofdma_agents.base.envs import scoring_env
from ofdma_agents.base.intervals import estimate
from ofdma_agents.base.seeds import Purpose
from ofdma_agents.scoring.scorer import Scorer, episode_lengths
from ofdma_agents.scoring.table import printable
from ofdma_experiments import plots
from ofdma_experiments.tables import markdown_table

ENV_ID = "OFDMA-SRA-5G-XR-v0"
AGENTS = ("kalman", "loaded-edf", "edf", "m-lwdf", "proportional-fair", "round-robin")
USERS = (1, 2, 4, 6, 8)
_COLOURS = (plots.BLUE, plots.ORANGE, plots.GREEN, plots.RED, plots.PURPLE, plots.SKY)


def satisfied_shares(agents: Sequence[str], users: Sequence[int], slots: int) -> np.ndarray:
    """(agents, users, 3) the share on evaluation seeds, and the ends of its 95% interval. No bound is worked out."""
    shares = np.zeros((len(agents), len(users), 3))
    for column, count in enumerate(users):
        env = scoring_env(ENV_ID, {"n_users": count})
        scorer = Scorer(env, Purpose.EVALUATION, 0, episode_lengths(env, slots))
        for row, name in enumerate(agents):
            ratio: Any = scorer.play(make_agent(name, env)).metrics()["satisfied_users"]
            share, interval = estimate(ratio)
            shares[row, column] = share, *(interval or (share, share))
    return shares.clip(0, 1)


def plot(agents: Sequence[str], users: Sequence[int], shares: np.ndarray) -> Figure:
    figure = Figure(figsize=(7, 4), layout="constrained")
    panel = figure.add_subplot()
    for index, (name, own) in enumerate(zip(agents, shares, strict=True)):
        colour = _COLOURS[index % len(_COLOURS)]
        panel.plot(
            users, own[:, 0], color=colour, marker="os^vD<"[index % 6], label=printable(name).replace("$", r"\$")
        )
        panel.fill_between(users, own[:, 1], own[:, 2], color=colour, alpha=0.1, linewidth=0)
    panel.set(xlabel="users in the cell", ylabel="users with 99% of their frames on time", ylim=(0, 1), xticks=users)
    panel.set_title(f"XR capacity on {ENV_ID}, with 95% intervals")
    panel.yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(loc="outside right center", frameon=False)
    return figure


if __name__ == "__main__":
    out, *chosen = sys.argv[1:] or sys.exit(__doc__)
    names = chosen or AGENTS
    found = satisfied_shares(names, USERS, slots=4000)
    plots.save_figure(plot(names, USERS, found), Path(out))
    rows = [[name, *(f"{share:.0%}" for share in own[:, 0])] for name, own in zip(names, found, strict=True)]
    print(markdown_table(["users", *map(str, USERS)], rows))
