import pickle

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from ofdma_agents import evaluate
from trace_formats import FORMATS, write_trace


def gains_played(path, slots, **keywords):
    env = gym.make("OFDMA-SRA-v0", trace=str(path), pilot_snr_db=None, **keywords).unwrapped
    env.reset(seed=0)
    gains = []
    for _ in range(slots):
        gains.append(env.slot.belief.mean_gain)
        env.step(env.action_space.sample())
    return np.array(gains)


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
def test_spans_are_disjoint_and_the_training_span_sets_the_scale(tmp_path, unit):
    gains = np.arange(1.0, 11)[:, None, None] * np.ones((3, 1)) * [1, 100]
    np.save(tmp_path / "h.npy", unit * np.sqrt(gains) * 1j)
    gains /= gains[:7].mean()
    for span, expected in ((None, gains[:7]), ("test", gains[7:]), ("all", gains)):
        played = gains_played(tmp_path / "h.npy", 2 * len(expected), trace_span=span)
        assert np.sort(played, axis=0)[::2] == pytest.approx(expected)


def test_the_prior_ignores_the_test_span(tmp_path):
    channel, observations = np.random.default_rng(0).normal(size=(50, 4, 4)).view(complex), []
    for scale in (1, 1000):
        channel[35:] *= scale
        np.save(tmp_path / "h.npy", channel)
        observations.append(gym.make("OFDMA-SRA-NR-v0", trace=str(tmp_path / "h.npy")).reset(seed=0)[0])
    np.testing.assert_array_equal(*observations)


def test_scoring_uses_the_test_span(tmp_path):
    channel = np.ones((10, 4, 2), complex)
    channel[7:] = 0
    channel[:, 1] = 0  # a null subcarrier
    np.save(tmp_path / "h.npy", channel)
    report = evaluate(agents="dsra", slots=20, trace=str(tmp_path / "h.npy"))
    assert report.perfect_csi_bound == report.agents["dsra"].realized_goodput == 0 < report.bound
    with pytest.raises(ValueError, match="trace_span='test'"):
        evaluate(gym.make("OFDMA-SRA-v0", trace=str(tmp_path / "h.npy")), "dsra")


@pytest.mark.parametrize(
    ("channel", "cause"), [(np.ones((1, 2, 2)), "at least 2 slots"), (np.eye(10)[-1, :, None, None], "training span")]
)
def test_a_trace_that_cannot_be_split_is_refused(tmp_path, channel, cause):
    np.save(tmp_path / "h.npy", channel.astype(complex))
    with pytest.raises(ValueError, match=cause):
        gym.make("OFDMA-SRA-v0", trace=str(tmp_path / "h.npy"))


def test_a_wide_trace_is_estimated_subchannel_by_subchannel(tmp_path):
    np.save(tmp_path / "h.npy", np.ones((4, 3000, 1), complex))
    env = gym.make("OFDMA-SRA-v0", trace=str(tmp_path / "h.npy"), pilot_snr_db=0)
    env.reset(seed=0)
    assert env.unwrapped.slot.belief.error_variance == pytest.approx(0.5)


@pytest.mark.parametrize("name", ["intel5300_1khz.npy", "atheros_3x2.npy"])
def test_measured_traces_score_the_same_in_every_format(data_dir, tmp_path, name):
    channel = np.load(data_dir / name)[:400]
    reports = [
        evaluate(agents=["dsra"], slots=100, **write_trace(tmp_path, channel, file_name)) for file_name in FORMATS
    ]
    figures = [(one.bound, one.agents["dsra"].expected_goodput, one.agents["dsra"].realized_goodput) for one in reports]
    assert np.array(figures) == pytest.approx(np.array(figures[:1] * len(figures)), rel=1e-6)
    assert figures[0][2] == pytest.approx(figures[0][1], rel=0.1)
    np.save(tmp_path / "power.npy", np.abs(channel) ** 2)
    as_power = evaluate(agents="dsra", slots=100, trace=str(tmp_path / "power.npy"), trace_values="power")
    assert as_power.perfect_csi_bound == pytest.approx(reports[0].perfect_csi_bound, rel=1e-6)


def gappy_channel():
    channel = np.random.default_rng(0).normal(size=(30, 4, 4)).view(complex)
    channel[3, 1, 0] = np.nan
    return channel


def as_frame(channel):
    index = pd.MultiIndex.from_product(map(range, channel.shape), names=["slot", "rb", "ue"])
    return pd.DataFrame({"h": channel.ravel()}, index)


@pytest.mark.parametrize(("form", "name"), [(np.array, "array"), (as_frame, "DataFrame")])
def test_a_trace_in_memory_scores_and_pickles_as_its_file_does(tmp_path, form, name):
    np.save(tmp_path / "h.npy", gappy_channel())
    keywords = {"task": "budget", "horizon": 4, "trace_missing": "hold", "trace_span": "test"}
    expected = evaluate("OFDMA-SRA-v0", "random", slots=8, trace=tmp_path / "h.npy", **keywords)
    env = gym.make("OFDMA-SRA-v0", trace=(own := form(gappy_channel())), **keywords)
    own[:] = 1
    for one in (env, pickle.loads(pickle.dumps(env))):
        report = evaluate(one, "random", slots=8)
        assert (report.bound, report.agents["random"].utility) == (expected.bound, expected.agents["random"].utility)
        assert report.traces[0]["file"] == name
    simulation = env.unwrapped._simulation
    world = simulation.upcoming
    env.unwrapped.configure(trace=form(gappy_channel()))
    assert simulation.upcoming is world
    env.unwrapped.configure(trace=form(gappy_channel()[::-1]))
    assert simulation.upcoming is not world


def test_the_bounds_of_two_packet_arrays_are_kept_apart(tmp_path):
    def bound(trace):
        return evaluate("OFDMA-SRA-Traffic-v0", "edf", slots=10, horizon=10, traffic=trace).bound

    packets = np.column_stack([np.arange(200) / 997, np.full(200, 100)])
    np.savetxt(tmp_path / "p.txt", packets)
    assert (
        bound(packets)
        == bound({"trace": pd.DataFrame(packets, columns=["time", "bytes"])})
        == bound(tmp_path / "p.txt")
    )
    assert bound(packets * [1, 2]) > 1.5 * bound(packets)


@pytest.mark.parametrize("users", [(6, 1, 6), (6, 6), (2, 9, 2), (3, 2, 6)])
def test_the_axes_of_a_trace_of_cells_are_never_regrouped(users):
    keywords = {"trace": np.ones((9, 4, *users), complex), "trace_axes": "slots,subchannels" + ",users" * len(users)}
    with pytest.raises(ValueError, match="n_cells=3 it needs") as caught:
        gym.make("OFDMA-SRA-Cells-v0", **keywords)
    if users[0] == users[-1]:
        env = gym.make("OFDMA-SRA-Cells-v0", n_cells=int(str(caught.value).split()[-1]), **keywords)
        assert f"{users[0]} cells × {36 // users[0] ** 2} users" in env.unwrapped._simulation.traces()[0]["how"]
