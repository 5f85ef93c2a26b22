import csv
import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from ofdma_agents.solvers import csra
from ofdma_experiments.reproduce import FIGURES, reproduce
from ofdma_experiments.reproduce.prices import SMALL_SETTING
from ofdma_experiments.reproduce.sampling import Sampler, draw

pytestmark = pytest.mark.filterwarnings("error")

PUBLISHED = Path(__file__).parents[2] / "docs" / "figures" / "paper"


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder, fractions = tmp_path_factory.mktemp("paper") / "new", []
    paths = reproduce(folder, quick=True, realisations=None, threads=2, progress=fractions.append)
    assert sorted(paths) == sorted(folder.iterdir())
    assert fractions == sorted(fractions) and fractions[-1] == 1
    return folder


def table(folder, name):
    return np.genfromtxt(folder / f"{name}.csv", delimiter=",", names=True)


def rises(values):
    return (np.diff(values) > 0).all()


def test_the_manifest_lists_a_picture_and_a_table_for_each_figure(out):
    manifest = json.loads((out / "manifest.json").read_text())
    assert (manifest["format_version"], manifest["complete"], manifest["realisations"]) == (1, True, 10)
    assert len(manifest["files"]) == 2 * len(FIGURES) + 1
    for figure in FIGURES:
        with Image.open(out / f"{figure.name}.png") as image:
            assert (np.asarray(image.convert("RGB")).astype(int) @ [-1, 0, 1] > 100).sum() > 100  # the blue curve


def test_the_best_power_is_where_the_slope_meets_the_price(out):
    rows, belief = table(out, "fig2_best_power"), draw(1).slot(0).belief
    mean, variance = belief.mean_gain[0].max(), belief.error_variance[0, 0]
    for bits in (2, 4, 6, 8):
        power, b = rows[f"qam{2**bits}"], 1.5 / (2**bits - 1)
        d = 1 + b * power * variance
        slope = bits * b * np.exp(-b * power * mean / d) * (mean / d + variance) / d**2
        assert slope[power > 0] == pytest.approx(rows["mu"][power > 0], rel=1e-5)
        assert (slope <= rows["mu"])[power == 0].all() and power[0] > 0


def test_the_lagrangian_peaks_where_the_power_crosses_the_budget(out):
    rows, optimum = table(out, "fig3_total_power"), csra(draw(1, **SMALL_SETTING).slot(0))
    peak, drops = rows["lagrangian"].argmax(), -np.diff(rows["total_power"])
    assert (drops > 0).all() and rows["subchannels_changed"][drops.argmax() + 1] > 0
    assert rows["total_power"][peak - 1] > 100 > rows["total_power"][peak + 1]
    assert rows["lagrangian"][peak] == pytest.approx(-optimum.utility, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "point"), [("fig4_pilot_snr", 0), ("fig6_snr", 0), ("fig6_snr", 2), ("fig5_users", 0)]
)
def test_goodput_agrees_with_a_separate_implementation(out, name, point):
    reference = {("fig4_pilot_snr", 0): 2.053, ("fig6_snr", 0): 0.280, ("fig6_snr", 2): 9.417, ("fig5_users", 0): 2.172}
    row = table(out, name)[point]
    assert row["csra"] == pytest.approx(reference[name, point], abs=3 * row["csra_se"] + 0.003)


@pytest.mark.parametrize("name", ["fig4_pilot_snr", "fig5_users", "fig6_snr"])
def test_goodput_rises_and_the_schemes_keep_their_order(out, name):
    rows = table(out, name)
    assert rises(rows["csra"]) and (rows["fp_rus"] < rows["csra"]).all()
    assert (rows["gap_converged"] > -1e-8).all() and (rows["gap"] < 0.01).all()
    lost_to_kappa = rows["csra_converged"] - rows["csra"]
    assert (lost_to_kappa > -1e-8).all() and (lost_to_kappa < 0.3 / 64).all()


def test_pilots_lead_from_random_scheduling_to_perfect_csi(out):
    worst, _, best = table(out, "fig4_pilot_snr")
    assert (worst["csra"], worst["fp_rus"]) == pytest.approx((45 / 22, 45 / 22), abs=0.02)
    assert best["csra"] == pytest.approx(best["csra_perfect_csi"], abs=0.02)


def test_the_gap_bound_holds(out):
    rows = table(out, "fig6_snr")
    assert (rows["gap_converged"] <= rows["gap_bound"] + 1e-8).all() and rows["gap_bound"].max() > 0
    assert rows["gap_bound_summed"] == pytest.approx(64 * rows["gap_bound"])


def test_pricing_favours_the_class_that_pays_more(out):
    by_weight, by_snr = table(out, "fig7_pricing_weight"), table(out, "fig7_pricing_snr")
    assert rises(by_weight["class_1"]) and rises(-by_weight["class_2"])
    assert by_weight["class_1"][0] < 1 and by_weight["total"][0] > by_weight["naive"][0] + 5
    assert (by_snr["class_1"] < by_snr["class_2"]).all() and 63 < by_snr["total"][-1] < 64
    for rows in (by_weight, by_snr):
        assert rows["class_1"] + rows["class_2"] == pytest.approx(rows["total"])
        assert (rows["total_converged"] > rows["naive"]).all()


def test_bisection_converges_first(out):
    rows = table(out, "fig8_convergence")
    for solver, rival in (("csra", "golden_section"), ("dsra", "subgradient")):
        deviation, optimum = rows[f"{solver}_deviation"], rows[f"{solver}_optimum"]
        assert 2**-12 < deviation[-1] / deviation[0] < 2**-8  # ten more halvings
        assert deviation[-1] < rows[f"{rival}_deviation"][-1]
        assert rows[f"{solver}_utility"][-1] == pytest.approx(optimum[-1], rel=1e-5)
        assert (rows[f"{rival}_utility"] <= optimum + 1e-7).all()


def test_stated_numbers_are_the_largest_of_each_sweep(out):
    lines = list(csv.DictReader((out / "stated_numbers.csv").read_text().splitlines()))
    assert {float(line["paper"]) for line in lines} == {0.49, 4e-3, 0.29, 7e-4, 0.28, 4e-5, 7e-3}
    rows = table(out, "fig4_pilot_snr")
    for line, column in zip(lines, ("csra_ahead", "gap", "largest_gap"), strict=False):
        assert (float(line["ours"]), float(line["converged"])) == (
            rows[column].max(),
            rows[f"{column}_converged"].max(),
        )


def test_threads_change_nothing():
    for figure in FIGURES:
        one, three = (list(figure.compute(Sampler(4, threads), figure.sweep[:1])) for threads in (1, 3))
        assert one == three


def test_the_published_figures_are_of_these_sweeps_and_channels(out):
    for figure in FIGURES:
        assert table(PUBLISHED, figure.name)[figure.axis.column] == pytest.approx(figure.sweep)
    ours, published = (table(folder, "fig3_total_power")["lagrangian"] for folder in (out, PUBLISHED))
    assert ours == pytest.approx(published)


def test_an_interrupted_run_keeps_what_it_finished(tmp_path):
    def interrupt(fraction):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        reproduce(tmp_path, quick=True, realisations=2, threads=1, progress=interrupt)
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    assert not manifest["complete"] and len(manifest["files"]) == 4
    assert {path.name for path in tmp_path.iterdir()} == {*manifest["files"], "manifest.json"}


@pytest.mark.parametrize(("realisations", "threads"), [(1, 1), (10**9, 1), (10, 0)])
def test_bad_counts_write_nothing(tmp_path, realisations, threads):
    with pytest.raises(ValueError, match="must be a whole number"):
        reproduce(tmp_path / "new", quick=True, realisations=realisations, threads=threads, progress=None)
    assert not list(tmp_path.iterdir())
