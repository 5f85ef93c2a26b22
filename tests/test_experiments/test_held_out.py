"""These tests draw other settings than the published ones, where they score a learner."""

import numpy as np
import pytest

from ofdma_agents.base.envs import scoring_env
from ofdma_experiments.held_out import held_out_settings, held_out_table, score_held_out


def test_held_out_scores_any_agent_on_every_setting(cli):
    np.save("a|b.npy", np.random.default_rng(0).normal(size=(30, 4, 4)).view(complex))
    status, out, _ = cli("held-out", "--agent", "equal-power", "--trace", "a|b.npy", "--slots", 2)
    assert status == 0
    assert "ahead in 0 of 26 settings" in out and r"| a\|b.npy |" in out
    shares = [float(line.split(" | ")[1].rstrip("%")) for line in out.splitlines()[2:28]]
    assert shares == sorted(shares) and f"at least {shares[0]:.2f}%" in out


def test_settings_follow_from_the_draw_and_each_makes_an_env():
    few, many, other = (held_out_settings([], draw, count) for draw, count in ((1, 5), (1, 60), (2, 5)))
    assert list(few.items()) == list(many.items())[:5] and few.keys().isdisjoint(other)
    for keywords in many.values():
        scoring_env("OFDMA-SRA-v0", keywords)
    assert all(word in " ".join(many) for word in ("perfect CSI", "late", "TDL", "cell", "NR", "made-up", "weighted"))


def test_the_table_fits_a_terminal_and_counts_a_setting_that_pays_nothing():
    settings = held_out_settings([], 1, 2) | {"no pay": {"weights": 0}}
    rows = score_held_out("fp-rus", settings, lambda done: None, slots=10)
    table = held_out_table("fp-rus", rows, len(settings), as_markdown=False)
    assert max(map(len, table.splitlines())) <= 80
    assert "Nothing could be earned in 1 of the 3" in table
    assert all(row.agent < row.dsra <= 1 and f"{row.agent:.3%}" in table for row in rows)


@pytest.mark.parametrize("words", ["--settings 0", "--draw -1"])
def test_bad_input_is_named(cli, words):
    status, _, error = cli("held-out", *words.split())
    assert status == 1 and f"{words.split()[0][2:]} must be" in error
