import copy
import os
import pickle
import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg

from ofdma_gym import ENV_IDS, Allocation, MCSTable
from ofdma_gym.rendering.canvas import BLUE, IDLE, ORANGE, PAPER, SHADES
from ofdma_gym.rendering.image import BELIEF_BOX, HEIGHT, MCS_BOX, POWER_BOX, WIDTH
from slots import PAPER_IDS

pytestmark = pytest.mark.filterwarnings("error")

SMALL = "OFDMA-SRA-Small-v0"


@pytest.fixture(autouse=True)
def no_real_windows():
    pyplot.switch_backend("agg")


def started(env_id, mode, **keywords):
    env = gym.make(env_id, render_mode=mode, **keywords).unwrapped
    env.reset(seed=0)
    env.action_space.seed(0)
    return env


def after_known_choice(mode):
    """Of three subchannels, one is whole, one is shared and one is idle. Even power is 10."""
    env = started(SMALL, mode, n_subchannels=3, sharing=True)
    share, power = [[1, 0], [0.25, 0.75], [0, 0]], [[19.25, 0], [40, 1], [0, 0]]
    env.step(env.encode(Allocation([[2, 0], [0, 3], [0, 0]], [[4, 0], [14, 9], [0, 0]], share, power)))
    return env.render()


def inside(pixels, box):
    return pixels[box.top : box.bottom, box.left : box.right]


def has(pixels, colour):
    return (pixels == colour).all(axis=-1)


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_a_reset_shows_the_belief_and_a_step_adds_the_choice_to_it(env_id):
    env = started(env_id, "rgb_array")
    before = env.render()
    env.step(env.action_space.sample())
    after = env.render()
    assert before.shape == after.shape and after.shape[1:] == (WIDTH, 3) and after.dtype == np.uint8
    has_strips = env_id not in (*PAPER_IDS, "OFDMA-SRA-5G-v0")
    assert len(after) % 16 == 0 < len(after) - HEIGHT if has_strips else len(after) == HEIGHT
    assert has(inside(before, POWER_BOX), PAPER).all() and has(inside(after, POWER_BOX), BLUE).any()
    simulation = env.unwrapped.simulation  # a step is shown under a genie's belief, or with its interference
    least = 0 if simulation.csi.outcome_delay or simulation.link.n_cells > 1 else 0.8
    assert least <= (inside(before, BELIEF_BOX) == inside(after, BELIEF_BOX)).mean() < 1
    env.reset(seed=0)
    assert (env.render() == before).all()


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_scales_stay_put_across_episodes(env_id):
    env = started(env_id, "rgb_array")
    first = env.render()[:HEIGHT]
    env.reset(seed=1)
    second = env.render()[:HEIGHT]
    assert (first != second).any() or "Feedback" in env_id  # which starts with the same belief every time
    inside(second, BELIEF_BOX)[:] = inside(first, BELIEF_BOX)
    assert (first == second).all()


def test_the_map_holds_each_expected_snr():
    env = started(SMALL, "rgb_array", pilot_snr_db=10)
    belief, pixels = env.slot.belief, env.render()
    for (n, k), gain in np.ndenumerate(belief.mean_gain + belief.error_variance):
        shade = has(SHADES, pixels[BELIEF_BOX.y((k + 0.5) / 4), BELIEF_BOX.x((n + 0.5) / 6)]).argmax()
        assert 20 * (shade + 0.5) / len(SHADES) == pytest.approx(np.clip(10 * np.log10(10 * gain), 0, 20), abs=0.16)


def test_pixels_show_users_schemes_powers_and_idle_time():
    pixels = after_known_choice("rgb_array")
    for n, user, colour in ((0, 2, PAPER), (1, 3, PAPER), (1, 0, ORANGE)):
        x, y = BELIEF_BOX.x((n + 0.5) / 3), BELIEF_BOX.y((user + 0.5) / 4)
        assert has(pixels[y, x], colour)
    for place, colour, mcs, power in ((0.5, BLUE, 4, 19.25), (1.7, BLUE, 9, 1), (1.8, ORANGE, 14, 40)):
        mcs_bar, power_bar = (inside(pixels, box)[:, round(place / 3 * box.width)] for box in (MCS_BOX, POWER_BOX))
        assert has(mcs_bar, colour).mean() * 15 - 1 == pytest.approx(mcs, abs=0.2)
        assert has(power_bar, colour).mean() * 30 - 15 == pytest.approx(10 * np.log10(power / 10), abs=0.6)
    assert has(inside(pixels, MCS_BOX), IDLE).mean() == pytest.approx(1 / 3, abs=0.01)


def test_text_shows_users_schemes_powers_and_idle_time():
    whole, shared, idle = (line.split()[2:] for line in after_known_choice("ansi").splitlines()[3:])
    assert [float(word) for word in whole] == pytest.approx([2, 4, 1.925, 1], abs=0.006)
    assert shared == ["3", "9", "0.1", "0.75", "|", "0", "14", "4", "0.25"]
    assert idle == ["idle"]


def test_a_sequential_task_shows_what_is_left_up_to_its_last_slot():
    text, image = (started("OFDMA-SRA-Budget-v0", mode, horizon=2) for mode in ("ansi", "rgb_array"))
    action = np.zeros(text.action_space.shape)
    gauges = [has(image.render()[: BELIEF_BOX.top, WIDTH // 2 :], BLUE).sum()]
    for left in (50, 0):
        text.step(action)
        image.step(action)
        assert f"time left {left}%, energy left {left}%" in text.render()
        gauges.append(has(image.render()[: BELIEF_BOX.top, WIDTH // 2 :], BLUE).sum())
    assert gauges[0] == 2 * gauges[1] > gauges[2] == 0


@pytest.mark.parametrize(("n_subchannels", "n_users"), [(1, 1), (4096, 2), (2, 1024), (301, 211)])
def test_a_lone_used_subchannel_shows_at_any_size(n_subchannels, n_users):
    sizes = {"n_subchannels": n_subchannels, "n_users": n_users, "n_taps": 1, "mcs": MCSTable.qam(1)}
    text, image = (started(SMALL, mode, **sizes) for mode in ("ansi", "rgb_array"))
    action = -np.ones((3, n_subchannels))
    action[:, -1] = 1
    for env in (text, image):
        env.step(action.ravel())
    pixels, used = image.render(), [line.split() for line in text.render().splitlines()[3:259] if "idle" not in line]
    assert pixels.shape == (HEIGHT, WIDTH, 3) and has(inside(pixels, POWER_BOX), BLUE).any()
    assert [(int(words[0]), int(words[2])) for words in used] == [(n_subchannels - 1, n_users - 1)]


def test_a_vector_env_draws_what_single_ones_do():
    vector, single = gym.make_vec(SMALL, 2, render_mode="rgb_array"), started(SMALL, "rgb_array")
    vector.reset(seed=5)
    single.reset(seed=6)
    actions = np.array([single.action_space.sample() for _ in range(2)])
    vector.step(actions)
    single.step(actions[1])
    first, second = vector.render()
    assert (second == single.render()).all() and (first != second).any()


def test_modes_are_checked():
    assert started(SMALL, None).render() is None
    with pytest.raises(ValueError, match="Did you mean 'rgb_array'"):
        type(started(SMALL, None))(render_mode="rgb")
    with pytest.raises(ResetNeeded):
        gym.make(SMALL, render_mode="ansi").unwrapped.render()


def test_gymnasium_accepts_every_mode_without_a_display():
    check_env(gym.make(SMALL, render_mode="human").unwrapped)
    assert pyplot.get_fignums() == []


def test_a_window_shows_frames_is_not_copied_and_stays_closed(monkeypatch):
    monkeypatch.setattr(FigureCanvasAgg, "required_interactive_framework", "headless")
    monkeypatch.setattr("matplotlib.figure.Figure.show", lambda self: None)
    env = started(SMALL, "human")
    figure = pyplot.gcf()
    assert (figure.axes[0].images[0].get_array() == started(SMALL, "rgb_array").render()).all()
    for other in (copy.deepcopy(env), pickle.loads(pickle.dumps(env))):
        other.render()
        assert len(pyplot.get_fignums()) == 2
        other.close()
    figure.canvas.callbacks.process("close_event", None)
    pyplot.close(figure)
    env.step(env.action_space.sample())
    assert pyplot.get_fignums() == []


def test_record_video(tmp_path):
    moviepy = pytest.importorskip("moviepy")
    env = gym.wrappers.RecordVideo(gym.make(SMALL, render_mode="rgb_array", max_episode_steps=3), tmp_path / "videos")
    env.reset(seed=0)
    for _ in range(3):
        env.step(env.action_space.sample())
    last = env.unwrapped.render()
    env.close()
    warnings.simplefilter("ignore", ResourceWarning)  # the reader of moviepy leaves its pipes open
    with moviepy.VideoFileClip(next((tmp_path / "videos").glob("*.mp4"))) as clip:
        assert clip.duration == 1.0
        assert np.abs(clip.get_frame(0.75) - last.astype(float)).mean() < 5


def test_only_pictures_import_matplotlib_and_a_backend_that_cannot_start_is_harmless():
    program = f"""
import sys, gymnasium as gym, ofdma_gym
envs = [gym.make({SMALL!r}, render_mode=mode) for mode in ("ansi", "rgb_array", "human")]
envs[0].reset()
envs[0].render()
assert not {{"matplotlib", "torch"}} & set(sys.modules)
envs[2].reset()
assert "pygame" not in sys.modules
"""
    headless = {name: value for name, value in os.environ.items() if "DISPLAY" not in name} | {"MPLBACKEND": "tkagg"}
    result = subprocess.run([sys.executable, "-W", "error", "-c", program], env=headless, capture_output=True)
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("snr_db", [-100, 100])
def test_a_silent_user_is_drawn_at_the_bottom_of_the_scale(tmp_path, snr_db):
    np.save(tmp_path / "h.npy", np.random.default_rng(0).normal(size=(400, 4, 2, 2)) @ [1, 1j] * [0, 1])
    env = started(SMALL, "rgb_array", trace=tmp_path / "h.npy", snr_db=snr_db)
    silent = has(inside(env.render(), BELIEF_BOX), SHADES[0])
    assert silent[BELIEF_BOX.height // 2 :].all() and not silent[: BELIEF_BOX.height // 2].any()
