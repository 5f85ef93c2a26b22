import copy
import json
from pathlib import Path

import numpy as np
import pytest

from ofdma_agents import evaluate
from ofdma_agents.base.intervals import estimate
from ofdma_agents.base.tally import Ratio
from ofdma_experiments.benchmark.headline import LEAD, cell, overview
from ofdma_experiments.benchmark.jobs import plan_jobs
from ofdma_experiments.benchmark.leaderboard import write_leaderboard
from ofdma_experiments.benchmark.merging import merged
from ofdma_experiments.benchmark.standing import Standings
from ofdma_experiments.benchmark.summary import summarise
from ofdma_experiments.benchmark.worker import do_job

FAIR, TRAFFIC = "OFDMA-SRA-Fair-v0", "OFDMA-SRA-Traffic-v0"
PUBLISHED = json.loads((Path(__file__).parents[2] / "docs/leaderboard/results.json").read_text(encoding="utf-8"))


def results_of(env_id, only, own=()):
    options = {"trace_keywords": {}, "train": True, "seeds": 1, "slots": 300, "steps": None, "trust_zip": False}
    outcomes = [do_job(job, {}) for job in plan_jobs([env_id], own, only, **options)]
    assert [one.error for one in outcomes] == [None] * len(outcomes)
    return [one.result for one in outcomes]


def test_a_lead_is_a_difference_of_the_shares_that_evaluate_gives_even_for_an_older_job():
    names = ["proportional-fair", "gradient-dsra", "forecast-pf"]
    results = results_of(FAIR, names)
    for name in ("causal_bound", "causal_bounds", "fraction_of_causal_bound"):
        del results[0]["scores"][0][name], results[1]["scores"][0][name]
    rows, scores = {row["agent"]: row for row in summarise(results)}, evaluate(FAIR, names, slots=300).agents
    best = scores["forecast-pf"]
    for name in names[:2]:
        row, share = rows[name], scores[name].fraction_of_causal_bound
        assert (row["strongest_baseline"], row["bound_knows"]) == ("forecast-pf", "the future, at a price")
        assert row["share_of_tightest_bound"] == pytest.approx(share) and share > row["geometric_mean_ratio"]
        assert row["lead_over_strongest"] == pytest.approx(share - best.fraction_of_causal_bound)
    assert rows["proportional-fair"]["best_classic"] == "gradient-dsra"


@pytest.mark.parametrize("ours", [0.0, 0.5, 0.98])
def test_a_leads_interval_is_about_that_of_the_paired_differences(ours):
    rng = np.random.default_rng(0)
    bounds = rng.uniform(1, 2, 600)
    theirs = bounds * rng.uniform(0.6, 1, 600)
    returns = {"edf": theirs, "random": ours * theirs * rng.uniform(0.9, 1.1, 600)}
    scores = {}
    for name, own in returns.items():
        share, interval = estimate(Ratio(own, bounds))
        common = {"bound": 1.5, "geometric_mean_ratio": None, "intervals": {"fraction_of_bound": interval}}
        scores[name] = [common | {"utility": own.mean(), "fraction_of_bound": share, "returns": own}]
    lead, interval = Standings(TRAFFIC, scores).lead("random", scores["random"][0])
    expected, (low, high) = estimate(Ratio(returns["random"] - theirs, bounds))
    assert lead == pytest.approx(expected) and np.ptp(interval) == pytest.approx(high - low, rel=0.1)


def test_the_headline_tells_kinds_apart_and_shows_packets_on_time():
    rows = summarise(results_of(TRAFFIC, ["edf", "textbook-edf", "loaded-edf", "untrained"], ["pretrained"]))
    assert {row["agent"]: (row["kind"], row["is_tuned"]) for row in rows} == {
        "edf": ("baseline", True),
        "textbook-edf": ("textbook rule", False),
        "loaded-edf": ("baseline", True),
        "untrained-queues-evolution": ("untrained", False),
        "untrained-grid-ppo": ("untrained", False),
        "pretrained": ("learner", False),
    }
    table, key = overview({TRAFFIC: rows})
    _, _, _, textbook, strongest, stock, learner, _, _ = map(str.strip, table.splitlines()[2].split("|"))
    assert "textbook-edf," in textbook and "loaded-edf (tuned)" in strongest and stock == "–"
    on_time = evaluate(TRAFFIC, "pretrained", slots=300).agents["pretrained"].figures["on_time"]
    assert learner.endswith(f"pretrained (one seed), {on_time:.0%} on time") and "Nobody knows" in key


def test_a_lead_that_the_usual_digits_would_show_as_zero_gets_more():
    row = next(row for row in PUBLISHED["rows"] if (row["task"], row["agent"]) == ("OFDMA-SRA-v0", "priced-relabel"))
    shown = float(cell(row, LEAD, "+.2%").partition("%")[0]) / 100
    assert 0 < abs(row[LEAD]) < 5e-5 and shown == pytest.approx(row[LEAD], rel=0.05)


def test_an_untrained_row_does_not_say_that_it_learned(tmp_path):
    write_leaderboard(tmp_path, results_of("OFDMA-SRA-Small-v0", ["untrained"]), {}, PUBLISHED["protocol"])
    page = (tmp_path / "leaderboard.md").read_text(encoding="utf-8")
    assert "untrained-priced-relabel (1)" in page and "has learned nothing" in page and "It learned" not in page


def test_new_jobs_replace_only_their_own_agents_and_must_be_on_the_same_episodes():
    new = copy.deepcopy(PUBLISHED | {"jobs": [next(job for job in PUBLISHED["jobs"] if job["agent"] == "edf")]})
    score = new["jobs"][0]["scores"][0]
    score["utility"] = 0.0
    jobs, protocol = merged(PUBLISHED, new)
    assert (len(jobs), protocol) == (len(PUBLISHED["jobs"]), PUBLISHED["protocol"])
    assert [job for job in jobs if job not in PUBLISHED["jobs"]] == new["jobs"]
    for change in ({"evaluation_seed": 1}, {"slots_by_task": {score["task"]: 10}}):
        with pytest.raises(ValueError, match="must be run again"):
            merged(PUBLISHED, new | {"protocol": new["protocol"] | change})
    with pytest.raises(ValueError, match="failed"):
        merged(PUBLISHED, new | {"failed": {"a-job": "its error"}})
    score["bound"] *= 1.01
    with pytest.raises(ValueError, match="another bound"):
        merged(PUBLISHED, new)


def test_the_published_leaderboard_has_every_baseline_and_untrained_policy():
    options = {"trace_keywords": {}, "train": True, "seeds": None, "slots": None, "steps": None, "trust_zip": False}
    planned = {
        (job.tasks[0].name, job.agent) for job in plan_jobs([], [], [], **options) if not job.run or not job.run.steps
    }
    assert planned <= {(row["task"], row["agent"]) for row in PUBLISHED["rows"]}
