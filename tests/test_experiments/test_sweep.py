import csv
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from ofdma_agents import evaluate
from ofdma_experiments import plots
from ofdma_experiments.cli.sweeping import swept_values

SMALL = "OFDMA-SRA-Small-v0"


def rows_of(path):
    with Path(path).open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def figures(monkeypatch):
    """The figures that are saved."""
    saved, save = [], plots.save_figure
    monkeypatch.setattr(plots, "save_figure", lambda figure, path: (saved.append(figure), save(figure, path)))
    return saved


def test_the_table_and_the_plot_hold_what_evaluate_gives(cli, figures):
    words = "--over", "snr_db=10,0", "--agent", "dsra", "--agent", "fp-rus", "--slots", 200, "--set", "n_users=3"
    assert cli("sweep", SMALL, *words, "--out", "plots/snr.png")[0] == 0
    assert Image.open("plots/snr.png").format == "PNG"
    reports = {snr: evaluate(SMALL, ["dsra", "fp-rus"], slots=200, n_users=3, snr_db=snr) for snr in (0, 10)}
    rows = rows_of("plots/snr.csv")
    assert len(rows) == 4
    for row in rows:
        score = reports[int(row["snr_db"])].agents[row["agent"]]
        found = [float(row[name]) for name in ("utility", "regret_low", "regret_high")]
        assert found == pytest.approx([score.utility, *score.intervals["regret"]])
    bound, _, fp_rus = figures[0].axes[0].lines
    assert bound.get_xydata().tolist() == [[snr, report.bound] for snr, report in reports.items()]
    assert fp_rus.get_ydata().tolist() == [report.agents["fp-rus"].utility for report in reports.values()]


def test_words_are_swept_too_and_names_stay_text(cli, figures, monkeypatch):
    Path("_odd.py").write_text("def act(observation):\n    return [0.0] * 18\n")
    monkeypatch.syspath_prepend(".")
    words = "--over", "mcs=qam,nr", "--agent", "_odd:act", "--figure", "regret", "--slots", 5
    assert cli("sweep", SMALL, *words)[0] == 0
    assert [label.get_text() for label in figures[0].axes[0].get_xticklabels()] == ["qam", "nr"]
    assert [label.get_text() for label in figures[0].legends[0].get_texts()] == ["_odd:act"]


@pytest.mark.parametrize(
    ("text", "values"),
    [("a=.5, 1,2e1", [0.5, 1, 20]), ("a=none,-3", [None, -3]), ("a=[[1, 2], [3, 4]]", [[1, 2], [3, 4]])],
)
def test_values_are_read_as_set_reads_them(text, values):
    assert swept_values(text) == ("a", values)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--over snr_db", "takes KEY=VALUE"),
        ("--over snr_db=3", "two or more"),
        ("--over snr_db=3,,4", "empty value"),
        ("--over snr_db=0,5,1,5", "twice"),
        ("--over weights=[1,2],[3,4]", "one JSON list"),
        ("--over snr=1,2", "Did you mean 'snr_db'"),
        ("--over snr_db=1,1000", "from -100 to 100"),
        ("--over snr_db=1,2 --set snr_db=3", "both"),
        ("--over snr_db=0,2 --log", "above 0"),
        ("--over snr_db=0,2 --out sweep.csv", "ends in .png"),
        ("--over snr_db=0,2 --figure regrets --agent dsra --slots 1", "Did you mean 'regret'"),
    ],
)
def test_a_bad_sweep_is_refused_and_writes_nothing(cli, words, message):
    status, _, error = cli("sweep", SMALL, *words.split())
    assert status == 1 and message in error
    assert not list(Path().iterdir())


def test_the_csv_keeps_numbers_and_the_swept_values_and_spells_out_its_header(cli):
    traffic = 'traffic=[{"kind": "voice", "name": "=a\\u001b[31m\\nb"}, "video"]'
    words = ["--agent", "edf", "--slots", 5, "--set", traffic, "--set", "horizon=5"]
    assert cli("sweep", "OFDMA-SRA-Traffic-v0", "--over", "pilot_snr_db=-10,-1e-05,none", *words)[0] == 0
    rows = rows_of("sweep.csv")
    assert [row["pilot_snr_db"] for row in rows] == ["-10", "-1e-05", "null"]
    assert any("\\x1b[31m\\nb" in name for name in rows[0])
    assert all(name.isprintable() and not name.startswith("=") for name in rows[0])

    assert cli("sweep", SMALL, "--over", "utility=goodput,logarithmic", "--agent", "dsra", "--slots", 5)[0] == 0
    rows = rows_of("sweep.csv")
    assert [row["swept_utility"] for row in rows] == ["goodput", "logarithmic"]
    assert float(rows[0]["utility"]) == pytest.approx(float(rows[0]["expected_goodput"]))


def test_redraw_gives_the_same_plot_and_refuses_another_sweeps_table(cli):
    words = ["sweep", SMALL, "--over", "snr_db=10,-0.5"]
    assert cli(*words, "--agent", "dsra", "--slots", 200)[0] == 0
    first = np.asarray(Image.open("sweep.png").convert("RGB"))
    Path("sweep.png").unlink()
    assert cli(*words, "--redraw")[0] == 0
    assert (np.asarray(Image.open("sweep.png").convert("RGB")) == first).mean() > 0.99
    for other, cause in (
        (["sweep", SMALL, "--over", "snr_db=10,0"], "does not hold"),
        (["sweep", "--over", "snr_db=10,-0.5"], "not of OFDMA-SRA-v0"),
        ([*words, "--agent", "csra"], "unknown agent"),
        ([*words, "--figure", "on_time"], "unknown figure"),
        ([*words, "--seed", 1], "scores nothing"),
    ):
        assert cause in cli(*other, "--redraw")[2]


def test_no_band_of_a_share_passes_its_limits(cli, figures):
    Path("sweep.csv").write_text("snr_db,agent,on_time,on_time_low,on_time_high\n0,a,0.1,-0.1,0.3\n5,a,0.9,0.6,1.2\n")
    assert cli("sweep", "--over", "snr_db=0,5", "--figure", "on_time", "--redraw")[0] == 0
    (panel,) = figures[0].axes
    assert set(panel.collections[0].get_paths()[0].vertices[:, 1]) == {0, 0.3, 0.6, 1}
    assert panel.get_xlabel() == "SNR (dB)" and "cut at" in figures[0].get_supxlabel()
