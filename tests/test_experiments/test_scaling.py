import numpy as np

from ofdma_experiments.speed import scaling, tasks


def test_growth_is_the_ratio_of_the_two_sizes():
    row = scaling._row("", np.array([[2.0], [25.0]]), [10, 90], 10)
    assert row.comparison == "12.5× the time and 9.0× the memory, for 10× the size"


def test_each_pair_of_sizes_is_measured(monkeypatch):
    small = scaling._Size(2, 8, 2)
    monkeypatch.setattr(scaling, "_PAIRS", [(small, small._replace(n_envs=20)), (small, small._replace(n_users=6))])
    assert [(row.what, row.comparison.rpartition("for ")[2]) for row in scaling.scaling(1)] == [
        ("step, 20 envs of 8 × 2, against 2", "10× the size"),
        ("step, 2 envs of 8 × 6", "3× the size"),
        ("`csra`, 8 × 6", "3× the size"),
    ]


def test_a_bound_is_timed_without_the_kept_ones(monkeypatch):
    monkeypatch.setattr(tasks, "_BOUNDED_SLOTS", {"Traffic": 100})
    monkeypatch.setattr("ofdma_agents.storage.remembered.read_json", lambda *_: 1 / 0)
    assert [row.what for row in tasks.bounds(1)] == ["Traffic: the bound, a slot"]


def test_training_is_timed(monkeypatch):
    monkeypatch.setattr(tasks, "_LEARNERS", [("OFDMA-SRA-Small-v0", "priced", 16)])
    (row,) = tasks.training(1)
    assert row.measured.endswith("steps a second") and row.comparison == "a run has 4,000"


def test_reading_packets_is_measured_at_two_sizes():
    (row,) = scaling.packet_traces(1, 1000)
    assert row.what == "reading 1,000 packets" and "for 10× the size" in row.comparison
