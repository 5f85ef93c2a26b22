"""Layouts that real tools write. Each gives the true numbers, or a refusal whose hints work."""

import gzip
import json
import re
import shlex
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from ofdma_agents import evaluate
from ofdma_gym import MCSTable
from ofdma_gym.files.curves import read_curves
from ofdma_gym.files.traces import open_trace
from trace_formats import write_matlab_73

H = np.random.default_rng(0).normal(size=(40, 4, 6)).view(complex)
D = 20 * np.log10(np.abs(H)) - 80
AX = "slots,subchannels*users=3"
pytestmark = pytest.mark.usefixtures("cli")


def table(header, rows, name="file.csv", delimiter=","):
    Path(name).write_text(
        "".join(delimiter.join(map(str, row)) + "\n" for row in [*([header] if header else []), *rows])
    )
    return name


def long_form(header, row):
    return table(header.split(","), [row(t, n, k) for t, n, k in np.ndindex(H.shape)])


def read(name, **options):
    trace = open_trace(name, **options)
    return trace.read(np.arange(trace.shape[0]))


def assert_reads(name, expected, **options):
    np.testing.assert_allclose(
        read(name, **options), 10 ** (expected / 20) if np.isrealobj(expected) else expected, rtol=1e-9
    )


def refusal(name, **options):
    with pytest.raises(ValueError) as caught:
        read(name, **options)
    assert not re.search("truncated|damaged", str(caught.value))
    return str(caught.value)


def hinted_axes(name, **options):
    """What each reading that the refusal offers gives. Each must give the shape that it says."""
    found = {}
    for axes, *shape in re.findall(r"'([^' ]+)' for (\d+) × (\d+) × (\d+)", refusal(name, **options)):
        found[axes] = read(name, axes=axes, **options)
        assert found[axes].shape == tuple(map(int, shape))
    return found.values()


def offers(readings, expected):
    return any(one.shape == expected.shape and np.allclose(one, expected) for one in readings)


def test_a_simulators_log_is_read_by_a_named_column_and_never_as_a_matrix():
    rows = [(t / 1000, 1, k + 1, 3 - k, 1e-15, 10 ** (D[t, 0, k] / 10)) for t, k in np.ndindex(40, 3)]
    name = table(["% time", "cellId", "IMSI", "RNTI", "rsrp", "sinr"], rows, "log.txt", "\t")
    assert "'sinr'" in refusal(name, axes=AX, values="power")
    assert_reads(name, D[:, :1], key="sinr", values="power")
    assert_reads(name, D[:, :1, ::-1], key="sinr", values="power", columns={"user": "RNTI"})


def test_unknown_columns_are_never_data_and_can_be_named():
    name = long_form("step,band,phone,level", lambda t, n, k: (t, n, k, D[t, n, k]))
    assert "'level'" in refusal(name, axes="slots,subchannels", values="db")
    assert_reads(name, D, key="level", values="db", columns="slot=step,subchannel=band,user=phone")
    name = long_form("slot,rb,phone,gain_db", lambda t, n, k: (t, n, k, D[t, n, k]))
    assert_reads(name, D, columns=re.search(r"trace_columns to '(.*?)'", refusal(name))[1])
    assert_reads(
        table(["elapsed", "Ann", "Bo"], np.column_stack([range(40), D[:, 0, :2]])),
        D[:, :1, :2],
        key="Ann,Bo",
        values="db",
        axes="slots,users",
    )


def test_a_drive_test_gives_the_column_that_is_asked_for():
    rows = [(f"2024.05.01_10.00.{t:02}", "A", -86, D[t, 0, 0], 3) for t in range(20)]
    name = table(["Timestamp", "Operator", "RSRP", "SNR", "CQI"], rows)
    assert_reads(name, D[:20, :1, :1], key="SNR", values="db")


@pytest.mark.parametrize("first", [0, 1])
def test_counted_column_headers_are_no_slot_even_over_whole_numbers(first):
    whole = D.round().astype(int)
    assert_reads(table(list(range(first, first + 12)), whole.reshape(40, 12)), whole * 1.0, axes=AX, values="db")


def test_a_column_of_times_is_no_subchannel():
    rows = np.column_stack([np.arange(40.0), D[:, :, 0]])
    name = table(["time_ms", "rb0", "rb1", "rb2", "rb3"], rows[::-1])
    assert_reads(name, D[:, :, :1], axes="slots,subchannels", values="db")
    assert_reads(name, D[:, :, :1], values="db")
    assert "all but the first" in refusal(table(None, rows), axes="slots,subchannels", values="db")
    assert_reads("file.csv", D[:, :, :1], key="all but the first", axes="slots,subchannels", values="db")


@pytest.mark.parametrize(
    "label",
    [
        lambda t: f"{t / 4:g} sec",
        lambda t: f"{t * 250} ms" if t < 4 else f"{t / 4:g} s",
        lambda t: f"2024-05-01 10:00:{t / 4:g}" if t >= 40 else f"2024-05-01T10:00:0{t / 4:g}",
        lambda t: f"{(23 + (t + 40) // 60) % 24}:{(t + 40) % 60:02}:00",
        lambda t: f"{(t + 20) % 28 + 1}/{(t + 20) // 28 + 1}/2024",
        lambda t: f"t{t}",
    ],
)
def test_times_keep_their_true_order(label):
    assert_reads(long_form("Time,rb,ue,gain_db", lambda t, n, k: (label(t), n, k, D[t, n, k])), D)


@pytest.mark.parametrize("first_frame", [0, 1022])
def test_several_columns_may_count_the_slots(first_frame):
    assert_reads(
        long_form(
            "slot,rb,ue,gain_db,frame", lambda t, n, k: (t % 10, n, k, D[t, n, k], (first_frame + t // 10) % 1024)
        ),
        D,
    )
    assert_reads(long_form("time_ms,rb,ue,gain_db", lambda t, n, k: (t / 2, n, k, D[t, n, k])), D)


@pytest.mark.parametrize(("header", "scale"), [("phase_rad", 1), ("Phase (deg)", 180 / np.pi), ("phase", 1)])
def test_a_phase_is_used(header, scale):
    assert_reads(long_form(f"slot,rb,ue,gain_db,{header}", lambda *at: (*at, D[at], scale * np.angle(H[at]))), H * 1e-4)
    assert_reads(long_form(f"slot,rb,ue,magnitude,{header}", lambda *at: (*at, abs(H[at]), scale * np.angle(H[at]))), H)


def test_a_phase_with_no_unit_is_asked_about():
    name = long_form("slot,rb,ue,magnitude,phase", lambda *at: (*at, abs(H[at]), np.degrees(np.angle(H[at]))))
    assert_reads(name, H, columns=re.search(r"'(phase_deg=.*?)'", refusal(name))[1])


def test_columns_for_resource_blocks_users_or_both():
    rows = [(t, k, *D[t, :, k]) for t, k in np.ndindex(40, 3)]
    assert_reads(table(["slot", "ue", "rb0", "rb1", "rb2", "rb3"], rows), D, values="db")
    header = [f"ue{k}_rb{n}" for k, n in np.ndindex(3, 4)]
    assert_reads(table(["slot", *header], np.column_stack([range(40), D.mT.reshape(40, 12)])), D, values="db")
    header = [f"sc{n}_{part}" for n in range(4) for part in ("re", "im")]
    assert_reads(table(header, H[:, :, 0].copy().view(float)), H[:, :, :1])


def test_gzip_a_row_of_units_and_an_empty_column():
    Path("long.csv.gz").write_bytes(
        gzip.compress(Path(long_form(",slot,rb,ue,gain_db", lambda *at: (7, *at, D[at]))).read_bytes())
    )
    assert_reads("long.csv.gz", D)
    rows = [("s", "", "", "-", "dB"), *((t, n, "", k, D[t, n, k]) for t, n, k in np.ndindex(D.shape))]
    assert_reads(table(["time", "rb", "", "ue", "gain"], rows), D)
    assert_reads(
        table(None, [(*row[:2], "", *row[2:]) for row in D[:, :, 0]]),
        D[:, :, :1],
        axes="slots,subchannels",
        values="db",
    )


def test_an_intact_file_with_a_gap_is_not_called_damaged():
    assert "line 3 has an empty cell" in refusal(
        long_form("slot,rb,ue,gain_db", lambda *at: (*at, "" if at == (0, 0, 1) else 1))
    )
    assert "no row for slot 1" in refusal(table(["slot", "ue", "gain_db"], [(0, 0, 1), (0, 1, 1), (1, 0, 1)]))


def test_real_and_imaginary_parts_or_magnitude_and_phase_as_arrays():
    np.save("last.npy", np.stack([H.real, H.imag], axis=-1))
    assert offers(hinted_axes("last.npy", values="complex"), H)
    with h5py.File("pair.h5", "w") as file:
        file["H_r"], file["H_i"] = H.real, H.imag
    assert_reads("pair.h5", H)
    assert_reads("pair.h5", H, key=re.search(r"'(.*)'", refusal("pair.h5", key="H_r", values="complex"))[1])
    np.savez("polar.npz", csi_mag=np.abs(H), csi_phase=np.angle(H), x=H.real[0, 0], y=H.imag[0, 0])
    assert_reads("polar.npz", H)
    np.savez("own.npz", x=H.real, y=H.imag)
    assert_reads("own.npz", H, key="x+y")


def test_hints_for_axes_fit_the_file():
    assert offers(hinted_axes(table(None, [[f"{z.real}{z.imag:+}i" for z in row] for row in H.mT.reshape(40, 12)])), H)
    scipy.io.savemat("one.mat", {"H1": H[:, :3, 0]})
    assert offers(hinted_axes("one.mat"), H[:, :3, :1])


def test_octaves_formats():
    with h5py.File("octave.mat", "w") as file:
        file["H/type"], file["H/value"] = b"complex matrix", H.T.copy().view([("real", float), ("imag", float)])
        file["H"].attrs["OCTAVE_NEW_FORMAT"] = 1
    assert_reads("octave.mat", H)
    assert_reads("octave.mat", H, key="H/value", axes="users,subchannels,slots")

    def variable(name, array):
        return (
            f"# name: {name}\n# type: matrix\n# rows: 40\n# columns: 4\n"
            + "".join(f" {' '.join(map(str, row))}\n" for row in array)
            + "\n\n"
        )

    Path("two.txt").write_text("# Created by Octave\n" + variable("P", D[..., 0]) + variable("P2", D[..., 1]))
    assert re.search("P .*P2 .*trace_key", refusal("two.txt", axes="slots,subchannels", values="db"))
    assert_reads("two.txt", D[..., 1:2], key="P2", axes="slots,subchannels", values="db")
    Path("default.mat").write_text(
        "# Created by Octave\n# name: H\n# type: complex matrix\n# ndims: 3\n 1 1 1\n (1,2)\n"
    )
    assert re.search("Octave's text.*-v7", refusal("default.mat"))


def test_matlab_structs_and_cells_before_version_7_3():
    scipy.io.savemat("struct.mat", {"data": {"H": H, "fc": 3.5e9, "inner": {"site": "lab"}}}, do_compression=True)
    assert_reads("struct.mat", H, key="data.H")
    assert_reads("struct.mat", H)
    assert "data.H" in refusal("struct.mat", key="data")
    scipy.io.savemat("beside.mat", {"H": H, "settings": {"grid": np.ones((2, 2))}})
    assert_reads("beside.mat", H)
    for axis, name in ((2, "users.mat"), (0, "slots.mat")):
        cell = np.empty((1, H.shape[axis]), object)
        cell[0, :] = list(np.moveaxis(H, axis, 0))
        scipy.io.savemat(name, {"C": cell})
    assert_reads("users.mat", H)
    assert offers(hinted_axes("slots.mat"), H)


def test_matlab_structs_and_cells_in_version_7_3():
    write_matlab_73(Path("new.mat"), **{"data/H": H} | {f"#refs#/{k}": H[..., k] for k in range(3)})
    with h5py.File("new.mat", "r+") as file:
        file["C"] = np.array([[file[f"#refs#/{k}"].ref] for k in range(3)], h5py.ref_dtype)
        file["C"].attrs["MATLAB_class"] = np.bytes_("cell")
    assert_reads("new.mat", H, key="data.H")
    assert_reads("new.mat", H, key="C")


def test_every_table_and_json_states_the_shape_and_a_doubtful_one_warns(cli):
    np.save("users_first.npy", H.T)
    with pytest.warns(UserWarning, match="3 slots, 4 subchannels and 40 users"):
        words = "evaluate", "--trace", "users_first.npy", "--agent", "dsra", "--slots", 2
        assert "3 slots, 4 subchannels and 40 users" in cli(*words)[1]
        (trace,) = json.loads(cli(*words, "--json")[1])["traces"]
    assert (trace["slots"], trace["subchannels"], trace["users"]) == (3, 4, 40)


def test_a_bound_far_above_that_of_perfect_csi_warns():
    np.save("fading.npy", H * np.where(np.arange(40) < 28, 1, 0.01)[:, None, None])
    with pytest.warns(UserWarning, match="may be misread"):
        assert "may be misread" in str(evaluate(agents="dsra", trace="fading.npy", slots=5))


SNR_DB = np.arange(-2, 16, 0.5)
SCHEMES = [(4, 2, 0.3, 9.0), (11, 4, 0.37, 3.0), (19, 6, 0.5, 0.7)]  # MCS, Qm, code rate and b
RATES = [0.6, 1.48, 3.0]


def bler(b, snr_db=SNR_DB):
    return np.minimum(1, 3000 * np.exp(-b * 10 ** (snr_db / 10))).round(5)


def curves_file(header, row):
    return table(
        header.split(","), [row(*scheme[:3], snr, bler(scheme[3], snr)) for scheme in SCHEMES for snr in SNR_DB]
    )


def assert_true_curves(path, **options):
    curves = read_curves(path, **options)
    assert [curve.rate for curve in curves] == pytest.approx(RATES)
    np.testing.assert_allclose([curve.bler for curve in curves], [bler(scheme[3]) for scheme in SCHEMES], atol=1e-9)
    np.testing.assert_allclose(curves[0].snr, 10 ** (SNR_DB / 10))


@pytest.mark.parametrize(
    ("header", "row", "options"),
    [
        ("mcs,Qm,rate,snr_db,bler", lambda m, q, r, s, e: (m, q, r, s, e), {}),
        ("mcs,Qm,R x1024,snr_db,bler", lambda m, q, r, s, e: (m, q, r * 1024, s, e), {}),
        (
            "modulation,code rate,snr_db,bler",
            lambda m, q, r, s, e: ({2: "QPSK"}.get(q, f"{2**q}-QAM"), f"{r * 100:g}/100", s, e),
            {},
        ),
        ("mcs,SNR,se,errors,trials", lambda m, q, r, s, e: (m, s, q * r, round(e * 1e5), 10**5), {"snr_unit": "db"}),
        ("mcs,SNR,se,bler", lambda m, q, r, s, e: (m, 10 ** (s / 10), q * r, e), {"snr_unit": "linear"}),
        ("mcs,snr_db,bler,se", lambda m, q, r, s, e: (m, s, f"{e:.3%}", q * r), {}),
        ("mcs,snr_db,bler", lambda m, q, r, s, e: (m, s, e), {"rates": RATES}),
    ],
)
def test_long_bler_tables(header, row, options):
    assert_true_curves(curves_file(header, row), **options)
    if options:
        with pytest.raises(ValueError, match=next(iter(options))):
            read_curves("file.csv")


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("mcs,Qm,rate,snr_db,bler", lambda m, q, r, s, e: (m, q, round(r * 1024), s, e)),
        ("mcs,rate,snr_db,bler", lambda m, q, r, s, e: (m, round(r * 1024), s, e)),
        ("mcs,rate,snr_db,bler", lambda m, q, r, s, e: (m, r, s, e)),
        ("mcs,rate,snr_db,bler", lambda m, q, r, s, e: (m, 6 * q * r, s, e)),
    ],
)
def test_a_rate_that_is_not_bits_a_channel_use_is_refused_and_can_be_given(header, row):
    with pytest.raises(ValueError, match="--rates"):
        read_curves(curves_file(header, row))
    assert_true_curves("file.csv", rates=RATES)


def test_wide_bler_tables_and_a_file_for_each_mcs(cli):
    name = table(
        ["snr_db", "MCS4", "MCS11", "MCS19"], np.column_stack([SNR_DB, *(bler(scheme[3]) for scheme in SCHEMES)])
    )
    assert_true_curves(name, rates=RATES)
    Path("each").mkdir()
    files = [
        table(["SNR (dB)", "BLER"], zip(SNR_DB, bler(b), strict=True), f"each/mcs{m}.csv") for m, _, _, b in SCHEMES
    ]
    assert_true_curves(files, rates=RATES)
    assert_true_curves("each", rates=RATES)
    assert json.loads(cli("fit-mcs", *files, "--rates", "0.6,1.48,3", "--json")[1])["mcs"]["b"] == pytest.approx(
        [9, 3, 0.7], rel=1e-3
    )
    fitted = MCSTable.fit(name, rates=RATES).table
    assert (
        len(
            {
                evaluate("OFDMA-SRA-Small-v0", "dsra", slots=2, mcs=one).bound
                for one in (fitted, {"file": name, "rates": RATES})
            }
        )
        == 1
    )


@pytest.mark.parametrize(
    ("write", "words", "shown"),
    [
        (
            lambda: scipy.io.savemat("it's.mat", {"H": H, "G": H[1:]}) or "it's.mat",
            ["--set", "trace_key=G"],
            "39 slots, 4 subchannels and 3 users",
        ),
        (
            lambda: table(["Time", "Length"], [(t / 100 + 0.001, 1000) for t in range(100)]),
            [],
            "100 packets over 1 s, at 0.8 Mbit/s",
        ),
        (
            lambda: curves_file("mcs,snr_db,bler", lambda m, q, r, s, e: (m, s, e)),
            ["--rates", "0.6,1.48,3"],
            "11: 1.48 bits",
        ),
    ],
)
def test_inspect_shows_the_reading_plots_it_and_prints_options_that_work(cli, write, words, shown):
    name = write()
    if words:
        assert "cannot be read yet" in cli("inspect", name)[1]
    status, out, _ = cli("inspect", name, *words, "--out", "plot.png")
    assert status == 0 and shown in out and Path("plot.png").stat().st_size > 1000
    command = shlex.split(re.search(r"  ofdma-gym (.*)", out)[1])
    assert cli(*command, "--agent", "dsra", "--slots", 1)[0] == 0
