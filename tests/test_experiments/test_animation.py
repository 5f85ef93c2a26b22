import numpy as np
import pytest
from PIL import Image, ImageSequence

from ofdma_agents import evaluate, make_agent
from ofdma_agents.base.envs import scoring_env
from ofdma_experiments import history
from ofdma_experiments.animation import CAPTION_HEIGHT, film, write_gif
from ofdma_gym.rendering.canvas import BLUE, Canvas
from ofdma_gym.rendering.image import HEIGHT, WIDTH

SMALL = "OFDMA-SRA-Small-v0"
FOUR = {"n_users": 4, "cell_radius_m": None}


def frames(path, agent="equal-power", env_id=SMALL, keywords=None, **options):
    options = {"slots": 1, "seed": 0, "trust_zip": False, "progress": None} | options
    write_gif(env_id, keywords or {}, agent, path, **options)
    with Image.open(path) as image:
        return np.array([frame.convert("RGB") for frame in ImageSequence.Iterator(image)])


@pytest.fixture
def written(monkeypatch):
    """All the text that is drawn."""
    texts, write = [], Canvas.write

    def noting(self, x, y, text, *args, **keywords):
        texts.append(text)
        return write(self, x, y, text, *args, **keywords)

    monkeypatch.setattr(Canvas, "write", noting)
    return texts


def test_a_gif_has_a_frame_a_slot_and_a_png_has_the_last(tmp_path):
    fractions = []
    gif = frames(tmp_path / "new" / "a.gif", slots=3, progress=fractions.append)
    assert gif.shape == (3, CAPTION_HEIGHT + HEIGHT + history.HEIGHT, 2 * WIDTH, 3)
    assert (frames(tmp_path / "a.png", slots=3) == gif[-1]).all()
    assert fractions == sorted(fractions) and fractions[-1] == 1
    assert [path.name for path in (tmp_path / "new").iterdir()] == ["a.gif"]


@pytest.mark.parametrize(
    ("env_id", "agent", "role"),
    [
        (SMALL, "exact-dsra", "oracle"),
        ("OFDMA-SRA-Shared-v0", "csra", "oracle"),
        ("OFDMA-SRA-Budget-v0", "dynamic-price", "strongest baseline"),
        ("OFDMA-SRA-Fair-v0", "forecast-pf", "strongest baseline"),
    ],
)
def test_the_rival_is_named_and_plays_the_same_channels(tmp_path, written, env_id, agent, role):
    picture = frames(tmp_path / "a.gif", agent, env_id, {"horizon": 2}, slots=3)[:, CAPTION_HEIGHT:]
    assert len(picture) == 3 and (picture[:, :, :WIDTH] == picture[:, :, WIDTH:]).all()
    assert f"{role}: {agent}" in written


def test_each_side_shows_its_score_on_the_test_span(tmp_path, written):
    np.save(tmp_path / "h.npy", np.random.default_rng(0).normal(size=(400, 4, 2, 2)) @ [1, 1j])
    keywords = {"trace": str(tmp_path / "h.npy")}
    frames(tmp_path / "a.png", keywords=keywords, slots=4, seed=3)
    scores = evaluate(SMALL, ["equal-power", "exact-dsra"], slots=4, seed=3, **keywords).agents.values()
    shown = [float(text.split()[-1]) for text in written if text.startswith("mean utility")]
    assert shown[-2:] == pytest.approx([score.utility for score in scores], rel=1e-4)


def test_the_running_utility_carries_across_episodes():
    env = scoring_env("OFDMA-SRA-Budget-v0", {"horizon": 3, "render_mode": "rgb_array"})
    *_, last = film(make_agent("dsra", env), env, 9, 1, shown=())
    assert last.mean_utility == pytest.approx(evaluate(env, "dsra", slots=9, seed=1).agents["dsra"].utility)


def test_every_keeps_some_of_the_same_frames_and_the_last(tmp_path):
    whole, some = (frames(tmp_path / "a.gif", slots=5, every=every) for every in (1, 2))
    assert (some == whole[[1, 3, 4]]).all()


def test_the_bars_are_each_users_goodput_on_one_scale(tmp_path, written):
    keywords = {"path_gains_db": [0, 3, -40, -3], "horizon": 6}
    picture = frames(tmp_path / "a.png", "dsra", "OFDMA-SRA-Fair-v0", keywords | FOUR, slots=6, rival="round-robin")[0]
    assert any("OFDMA-SRA-Fair-v0: path_gains_db=" in text for text in written) and "round-robin" in written
    box = history.USERS_BOX._replace(top=len(picture) - history.HEIGHT + history.USERS_BOX.top)
    is_blue = (picture[box.top : box.bottom] == BLUE).all(axis=2)
    own, other = (is_blue[:, [left + box.x((k + 0.5) / 4) for k in range(4)]].sum(axis=0) for left in (0, WIDTH))
    scores = evaluate("OFDMA-SRA-Fair-v0", ["dsra", "round-robin"], slots=6, **keywords, **FOUR).agents.values()
    ours, theirs = (score.expected_goodput for score in scores)
    assert own[2] == 0 < own[1] and own.sum() / other.sum() == pytest.approx(ours / theirs, rel=0.05)


def test_a_name_stays_one_line_of_text_on_its_own_side(tmp_path, written, monkeypatch):
    monkeypatch.setattr("ofdma_experiments.animation.make_agent", lambda _, env, **options: make_agent("dsra", env))
    plain, odd = (frames(tmp_path / "a.png", name)[0] for name in ("a", "runs/" * 500 + "$\\frac{$\n\x1b[31m"))
    assert any(text.startswith("…") and text.endswith("runs/$\\frac{$\\n\\x1b[31m") for text in written)
    rows, columns, _ = np.nonzero(plain != odd)
    assert rows.max() < CAPTION_HEIGHT * 0.6 and columns.max() < WIDTH


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a.mp4", {}, "ends in .gif or .png"),
        ("a.gif", {"slots": 0}, "slots must be"),
        ("a.gif", {"slots": 10**6}, "slots must be"),
        ("a.gif", {"every": 0}, "every must be"),
        ("a.gif", {"rival": "equal"}, "unknown agent"),
        ("a.gif", {"seed": -1}, "seed must be"),
        ("a.gif", {"agent": "equal"}, "unknown agent"),
        ("a.gif", {"agent": "model.zip"}, "trust"),
    ],
)
def test_bad_input_writes_nothing(tmp_path, name, options, message):
    with pytest.raises(ValueError, match=message):
        frames(tmp_path / name, **options)
    assert not list(tmp_path.iterdir())
