"""Score an ID's standard agents under our PHY and under Sionna's. `python -m ofdma_experiments.against_sionna [ID]`."""

import itertools
import sys
from typing import Any, NamedTuple

from ofdma_agents import evaluate
from ofdma_agents.scoring.scores import Report
from ofdma_experiments.tables import markdown_table

_METRICS = {"cell_mbps": "cell, Mbit/s", "geometric_mean_mbps": "geometric mean, Mbit/s"}


class Comparison(NamedTuple):
    """The same agents on the same episodes."""

    ours: Report
    sionnas: Report

    def throughputs(self, agent: str, metric: str) -> tuple[float, float]:
        ours, sionnas = (report.agents[agent].figures[metric] or 0.0 for report in self)
        return ours, sionnas

    def told_apart(self) -> list[tuple[str, str]]:
        """Each pair whose first agent is ahead under our PHY, by the paired 95% interval of their utilities."""
        intervals = {pair: self.ours.difference(*pair)[1] for pair in itertools.permutations(self.ours.agents, 2)}
        return [pair for pair, interval in intervals.items() if interval and interval[0] > 0]

    def swapped(self) -> list[tuple[str, str]]:
        return [pair for pair in self.told_apart() if self.sionnas.difference(*pair)[0] <= 0]

    def __str__(self) -> str:
        rows = []
        for agent in sorted(self.ours.agents, key=lambda name: -self.ours.agents[name].utility):
            rows.append([agent])
            for ours, sionnas in (self.throughputs(agent, metric) for metric in _METRICS):
                rows[-1] += [f"{ours:.3f}", f"{sionnas:.3f}", f"{sionnas / ours - 1:+.2%}" if ours else "–"]
        titles = ["agent", *(title for name in _METRICS.values() for title in (name, "in Sionna", "change"))]
        swapped = ", ".join(map(" and ".join, self.swapped())) or "none"
        return (
            f"{markdown_table(titles, rows)}\n\nOver {self.ours.episodes} episodes, the paired test tells "
            f"{len(self.told_apart())} pairs of agents apart. Those that change places in Sionna: {swapped}."
        )


def compare(env_id: str = "OFDMA-SRA-5G-v0", **arguments: Any) -> Comparison:
    """`arguments` are those of `evaluate`."""
    return Comparison(*(evaluate(env_id, phy=phy, **arguments) for phy in ("builtin", "sionna")))


if __name__ == "__main__":
    print(compare(*sys.argv[1:]))
