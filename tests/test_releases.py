"""What users stored with each release opens, goes on and scores as it did there. stored/releases/write.py made it.

These tests use public names only, so they hold wherever the code moves.
"""

import csv
import pickle
import runpy
import sys
import tarfile
from pathlib import Path

import numpy as np
import pytest
import stable_baselines3 as sb3

from ofdma_agents.sb3 import load_model

FOLDER = Path(__file__).parent / "stored/releases"
WRITER = runpy.run_path(str(FOLDER / "write.py"))
RELEASES = ("8f977c0", "ce6eeac")
# On NR the second release's DSRA finds better allocations than the first's, and a stored agent gets those too.
IMPROVED = ("episodes/NR_dsra", "episodes/NR_vector", "scored/NR_dsra")

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def expected_of(release):
    with tarfile.open(FOLDER / f"{release}.tar.xz") as archive:
        return pickle.load(archive.extractfile("expected.pickle"))


EXPECTED = {release: expected_of(release) for release in RELEASES}
SAMPLES = [(release, path) for release in RELEASES for path in EXPECTED[release]["samples"]]


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    root = tmp_path_factory.mktemp("releases")
    for release in RELEASES:
        with tarfile.open(FOLDER / f"{release}.tar.xz") as archive:
            archive.extractall(root / release, filter="data")
    return root


@pytest.fixture
def in_folder(release, unpacked, monkeypatch):
    """Work where the user did, beside their trace and the module of their own task."""
    monkeypatch.chdir(unpacked / release)
    monkeypatch.syspath_prepend(unpacked / release)
    yield
    sys.modules.pop("freshness", None)


@pytest.mark.parametrize(("release", "path"), SAMPLES)
def test_a_sample_plays_and_scores_as_it_did(release, path, in_folder):
    expected = EXPECTED["ce6eeac" if path in IMPROVED else release]["samples"][path]
    np.testing.assert_allclose(WRITER["measure"](path), expected, rtol=1e-5, atol=2e-6)


@pytest.mark.parametrize("release", ["ce6eeac"])
@pytest.mark.parametrize("name", ["Small", "Fair", "Cells", "Feedback", "Traffic"])
def test_a_zip_of_our_own_algorithm_trains_on(name, in_folder):
    keywords = {key: value for key, value in WRITER["small"](name).items() if key != "max_episode_steps"}
    like = load_model("pretrained", WRITER["id_of"](name), keywords=keywords, n_envs=4)
    model = type(like).load(f"zips/{name}_pretrained.zip", like.env)
    before = model.num_timesteps
    assert model.learn(16, reset_num_timesteps=False).num_timesteps == before + 16


@pytest.mark.parametrize("release", RELEASES)
def test_a_zip_opens_in_stable_baselines3_itself(release, in_folder):
    model = sb3.A2C.load("zips/Fair_shared.zip")
    score = WRITER["scored"](WRITER["make"]("Fair"), model)
    np.testing.assert_allclose(score, EXPECTED[release]["samples"]["zips/Fair_shared.zip"], rtol=1e-5)


@pytest.mark.parametrize("release", RELEASES)
def test_a_rerun_keeps_every_job_and_figure_of_a_results_folder(release, cli, in_folder):
    def contents():
        with Path("results/results.csv").open(newline="") as file:
            rows = {(row["task"], row["agent"]): (row["utility"], row["regret"]) for row in csv.DictReader(file)}
        return rows, {path: path.read_bytes() for path in Path("results").glob("jobs/*")}

    before = contents()
    Path("results/results.csv").unlink()
    assert cli(*EXPECTED[release]["benchmark"].split())[0] == 0
    assert len(before[1]) >= 4 and contents() == before
