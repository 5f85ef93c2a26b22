import itertools
import json
from pathlib import Path

import numpy as np
import pytest

from ofdma_experiments.benchmark import plots
from ofdma_experiments.benchmark.headline import SHARE

RESULTS = Path(__file__).parents[2] / "docs/leaderboard/results.json"


def test_the_regrets_are_of_the_tightest_bound_with_a_legend_and_no_label_is_clipped(monkeypatch):
    rows = json.loads(RESULTS.read_text(encoding="utf-8"))["rows"]
    tasks = {task: list(own) for task, own in itertools.groupby(rows, key=lambda row: row["task"])}
    tasks = {name: tasks[name] for name in ("OFDMA-SRA-Small-v0", "OFDMA-SRA-Fair-v0")}
    saved = []
    monkeypatch.setattr(plots, "save_figure", lambda figure, path: saved.append(figure))
    plots.plot_regrets(tasks, Path("unused.png"))
    (figure,) = saved
    kinds = {row["kind"] for own in tasks.values() for row in own}
    assert {text.get_text() for text in figure.legends[0].get_texts()} == kinds
    for panel in figure.axes:
        points = [line.get_xdata()[0] for line in panel.lines[1::2]]
        assert points == pytest.approx([100 * (1 - row[SHARE]) for row in tasks[panel.get_title()]])
        assert ("causal" in panel.get_xlabel()) == ("Fair" in panel.get_title())
        ends = np.concatenate([line.get_xdata() for line in panel.lines[::2]])
        assert min(0, *points) <= ends.min() and ends.max() <= 100
    figure.draw_without_rendering()
    drawn = figure.get_tightbbox()
    assert drawn.min.min() >= 0 and (drawn.max <= figure.get_size_inches()).all()
