import numpy as np
import pytest

from ofdma_experiments.speed import scaling


@pytest.mark.parametrize(
    ("seconds", "memory", "met"), [(20.0, 100, True), (20.2, 100, False), (5.0, 101, False), (5.0, 30, True)]
)
def test_growth_is_met_only_if_time_and_memory_are_both_linear(seconds, memory, met):
    assert scaling._row("", np.array([[2.0], [seconds]]), [10, memory], 10).met is met


def test_each_pair_of_sizes_is_measured(monkeypatch):
    small = scaling._Size(2, 8, 2)
    monkeypatch.setattr(scaling, "_PAIRS", [(small, small._replace(n_envs=20)), (small, small._replace(n_users=6))])
    assert [(row.what, row.target) for row in scaling.scaling(1)] == [
        ("step, 20 envs of 8 × 2, against 2", "≤ 10.0×"),
        ("step, 2 envs of 8 × 6", "≤ 3.0×"),
        ("`csra`, 8 × 6", "≤ 3.0×"),
    ]
