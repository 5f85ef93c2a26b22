"""The speed benchmark's arithmetic, its rival's soundness and its page. No time is asserted."""

from pathlib import Path

import numpy as np
import pytest

from ofdma_experiments import speed
from ofdma_experiments.speed import page, scaling, tasks
from ofdma_experiments.speed.rows import Row, alone, beside, faster, pooled

DOCS = Path(__file__).parents[2] / "docs"


def test_a_ratio_follows_from_the_two_times_beside_it():
    row = faster("x", [1.004e-6, 0.9e-6, 2e-6], "y", [2.996e-3, 3.6e-3, 2e-3], target=3001)
    assert list(row.cells().values()) == [
        "x",
        "1 µs",
        "y, 3 ms",
        "3,000× as fast",
        "1,000–4,000×",
        "≥ 3001×: **missed**",
    ]
    assert beside("x", [9e7], "y", [1e7], "B").as_json()["comparison"] == "9× against y, 10 MB"
    assert [alone("x", [one], target=1e-3).as_json()["met"] for one in (9e-4, 2e-3)] == [True, False]


def test_comparisons_are_repeated_round_the_other_work(monkeypatch):
    order = []

    def group(name):
        return lambda rounds: order.append(name) or [alone(name, [len(order)] * rounds)]

    a, b, c = map(group, "abc")
    monkeypatch.setattr(speed, "SECTIONS", {"one": (a,), "two": (b, c)})
    monkeypatch.setattr(speed, "_REPEATED", (a,))
    found = speed.measure_sections(["one", "two"], lambda done: None)
    assert "".join(order) == "abaca" and found["one"] == [alone("a", np.repeat([1, 3, 5], 3))]
    assert len(pooled([beside("x", [1], "y", [2]), beside("x", [1], "z", [2])])) == 2


def test_publishing_replaces_only_what_was_measured(tmp_path):
    (tmp_path / page.PAGE).write_text("<!-- timings: a -->\n<!-- end -->\n<!-- timings: b -->\n<!-- end -->\n")
    kept, new = [faster("x, y", [1, 2], "z", [3, 4], 2), Row("a remark")], [alone("new", [2e-3])]
    page.publish(tmp_path, {"a": kept, "b": [alone("old", [1])]})
    page.publish(tmp_path, {"b": new})
    assert page.read(tmp_path / page.RESULTS) == {"a": kept, "b": new}
    text = (tmp_path / page.PAGE).read_text()
    assert "| new | 2 ms |" in text and "x, y" in text and "old" not in text


def test_the_page_is_up_to_date():
    text = (DOCS / page.PAGE).read_text(encoding="utf-8")
    assert page.filled(text, page.read(DOCS / page.RESULTS)) == text
    assert all(f"<!-- timings: {name} -->" in text for name in speed.SECTIONS)


def test_sionnas_cell_adapts_its_links_and_expects_what_it_delivers():
    pytest.importorskip("sionna")
    from ofdma_experiments.speed.sionna_cell import SionnaCell

    cell, played = SionnaCell(2, expects=True), []
    for _ in range(40):
        cell.step()
        played.append([cell.bits.sum(), cell.expected_bits.sum(), (cell.acks == 0).sum(), (cell.acks >= 0).sum()])
    bits, expected, lost, sent = np.sum(played[5:], axis=0)
    assert bits == pytest.approx(expected, rel=0.15) and 0.03 < lost / sent < 0.25


def test_each_size_is_measured_at_ten_times(monkeypatch):
    monkeypatch.setattr(scaling, "_PAPER_SIZES", {"num_envs": 2, "n_users": 3})
    rows = scaling.scaling(1)
    assert [(row.what, row.against) for row in rows[::2]] == [
        ("v0, a step, `num_envs`=20: time", "at 2"),
        ("v0, a step, `n_users`=30: time", "at 3"),
        ("`csra`, `n_users`=30: time", "at 3"),
    ]
    assert rows[1].value > 3 * rows[1].other


def test_a_bound_is_timed_without_the_kept_ones(monkeypatch):
    monkeypatch.setattr(tasks, "_BOUNDED_SLOTS", {"Traffic": 100})
    monkeypatch.setattr("ofdma_agents.storage.remembered.read_json", lambda *_: 1 / 0)
    assert [row.what for row in tasks.bounds(1)] == ["Traffic: the bound, a slot"]


def test_training_is_timed(monkeypatch):
    monkeypatch.setattr(tasks, "_LEARNERS", [("OFDMA-SRA-Small-v0", "priced", 16)])
    (row,) = tasks.training(1)
    assert row.as_json()["measured"].endswith("steps a second") and row.against == "a run has 4,000"


def test_reading_packets_is_measured_at_two_sizes():
    seconds, memory = scaling.packet_traces(1, 100)
    assert seconds.what == "reading a trace, `packets`=1,000: time" and memory.against == "at 100"
