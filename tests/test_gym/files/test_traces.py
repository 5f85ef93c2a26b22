import copy
import pickle
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.lib import format as npy

from ofdma_gym.files import numpy_files, stored
from ofdma_gym.files.traces import open_trace
from trace_formats import FORMATS, write_matlab_73, write_trace

BINARY_FORMATS = [name for name in FORMATS if not name.endswith(".csv")]


def read_all(trace, trace_key=None, trace_axes=None, trace_values=None):
    opened = open_trace(trace, trace_key, trace_axes, trace_values)
    array = opened.read(np.arange(opened.shape[0]))
    assert array.shape == opened.shape and array.dtype == np.complex128
    return array


def saved(folder, array):
    return write_trace(folder, array, "trace.npy")["trace"]


@pytest.mark.parametrize("file_name", FORMATS)
@pytest.mark.parametrize("capture", ["intel5300_1khz.npy", "atheros_3x2.npy"])
def test_measured_traces_read_the_same_in_every_format(data_dir, tmp_path, capture, file_name):
    measured = np.load(data_dir / capture)
    np.testing.assert_array_equal(read_all(**write_trace(tmp_path, measured, file_name)), measured)


@pytest.mark.parametrize("file_name", FORMATS)
def test_complex_power_and_decibel_values_give_amplitudes(tmp_path, channel, file_name):
    np.testing.assert_array_equal(read_all(**write_trace(tmp_path, channel, file_name)), channel)
    power = np.abs(channel) ** 2
    with np.errstate(divide="ignore"):
        decibels = 10 * np.log10(power)
    for values, array in (("power", power), ("dB", decibels)):
        amplitudes = read_all(**write_trace(tmp_path, array, file_name), trace_values=values)
        np.testing.assert_allclose(amplitudes, np.abs(channel), rtol=1e-12)


@pytest.mark.parametrize("file_name", FORMATS)
@pytest.mark.parametrize(
    ("value", "message"),
    [(np.nan, "slot 4, subchannel 1, user 2 .* NaN"), (np.inf, "infinite"), (1e200, "past the limit")],
)
def test_unusable_numbers_are_refused_by_place(tmp_path, channel, file_name, value, message):
    channel[4, 1, 2] = value
    with pytest.raises(ValueError, match=message):
        read_all(**write_trace(tmp_path, channel, file_name))


@pytest.mark.parametrize("file_name", FORMATS)
def test_truncated_files_are_refused(tmp_path, channel, file_name):
    keywords = write_trace(tmp_path, channel, file_name)
    path = tmp_path / file_name
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 5 // 9])
    with pytest.raises(ValueError, match=f"{file_name}: .*truncated"):
        read_all(**keywords)


@pytest.mark.parametrize(
    ("array", "values", "message"),
    [
        (np.zeros((2, 2, 2), complex), None, "all zero"),
        (np.full((2, 2, 2), -np.inf), "db", "all zero"),
        (np.full((2, 2, 2), 1e-200j), None, "all but zero"),
        (np.ones((2, 2, 2)), None, "ambiguous.*trace_values"),
        (-np.ones((2, 2, 2)), "power", "negative power.*'db'"),
        (np.ones((2, 2, 2), complex), "power", "are complex"),
        (np.ones((2, 2, 2)), "powers", "Did you mean 'power'"),
        (np.ones((2, 6), complex), None, "rank 2.*trace_axes"),
        (np.ones((0, 2, 2), complex), None, r"shape \(0, 2, 2\)"),
        (np.ones((1, 4097, 1), complex), None, "4,097 subchannels"),
        (np.ones((1, 1, 1025), complex), None, "1,025 users"),
        (np.array([{}]), None, "never unpickled"),
    ],
)
def test_arrays_that_are_no_trace_are_refused(tmp_path, array, values, message):
    with pytest.raises(ValueError, match=message):
        open_trace(saved(tmp_path, array), values=values)


def test_paths_that_are_no_trace_are_refused(tmp_path):
    (tmp_path / "empty.npy").touch()
    np.ones(8).tofile(tmp_path / "trace.bin")
    for name, message in [("gone.npy", "no such"), ("", "not a file"), ("empty.npy", "empty"), ("trace.bin", "binary")]:
        with pytest.raises(ValueError, match=f"{name}: .*{message}"):
            open_trace(tmp_path / name)
    with pytest.raises(ValueError, match="trace must be the path"):
        open_trace(3)


@pytest.mark.parametrize("file_name", BINARY_FORMATS)
def test_axes_are_reordered_picked_and_merged(tmp_path, file_name):
    sionna = np.arange(2 * 3 * 2 * 4 * 5).reshape(2, 3, 2, 1, 1, 4, 5) * 1j
    keywords = write_trace(tmp_path, sionna, file_name)
    merged = read_all(**keywords, trace_axes="slots, users, -1, 0, 0, slots, Subcarriers")
    np.testing.assert_array_equal(merged, sionna[:, :, 1, 0, 0].transpose(0, 2, 3, 1).reshape(8, 5, 3))
    antennas = read_all(**keywords, trace_axes=["slots", "users", "users", 0, 0, 2, "subchannels"])
    np.testing.assert_array_equal(antennas, sionna[:, :, :, 0, 0, 2].reshape(2, 6, 5).transpose(0, 2, 1))


def test_axes_are_split_or_left_out(tmp_path, channel):
    by_user = saved(tmp_path, channel.transpose(2, 0, 1).reshape(18, 4))
    np.testing.assert_array_equal(read_all(by_user, trace_axes="users=3*slots,subchannels"), channel)
    assert open_trace(by_user, axes="slots,subchannels").shape == (18, 4, 1)


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ("slots,users", "2 entries.*rank 3"),
        ("slots,subchanels,users", "Did you mean 'subchannels'"),
        ("slots,4,users", "from -4 to 3"),
        ("slots,subchannels*users,users", "every part but one"),
        ("slots,subchannels*users=3,users", "does not fit an axis of 4"),
        ("slots,subchannels=0,users", "positive"),
        ("0,0,0", "at least one"),
        (3, "or a list"),
    ],
)
def test_wrong_axes_are_refused(tmp_path, channel, axes, message):
    with pytest.raises(ValueError, match=f"(?=.*trace_axes).*{message}"):
        open_trace(saved(tmp_path, channel), axes=axes)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("two.npz", np.savez),
        ("two.mat", lambda path, **arrays: scipy.io.savemat(path, arrays)),
        ("two.mat", write_matlab_73),
    ],
)
def test_a_file_with_two_arrays_needs_a_key(tmp_path, channel, name, write):
    write(tmp_path / name, H=channel, H_est=2 * channel[:5])
    with pytest.raises(ValueError, match=r"H \(shape \(6, 4, 3\)\), H_est \(shape \(5, 4, 3\)\).*trace_key"):
        open_trace(tmp_path / name)
    with pytest.raises(ValueError, match="Did you mean 'H_est'"):
        open_trace(tmp_path / name, key="hest")
    np.testing.assert_array_equal(read_all(tmp_path / name, "H_est"), 2 * channel[:5])


def test_old_matlab_files_are_explained(tmp_path, channel):
    scipy.io.savemat(tmp_path / "old.mat", {"H": channel[0]}, format="4")
    with pytest.raises(ValueError, match="Save it with -v7"):
        open_trace(tmp_path / "old.mat")


def test_hdf5_never_reads_another_file(tmp_path, channel):
    other = write_trace(tmp_path, channel, "trace.h5")["trace"]
    channel.tofile(tmp_path / "raw")
    virtual = h5py.VirtualLayout(channel.shape, channel.dtype)
    virtual[:] = h5py.VirtualSource(other, "run/H", channel.shape)
    with h5py.File(tmp_path / "links.h5", "w") as file:
        file["linked"] = h5py.ExternalLink(other, "run/H")
        file["soft"] = h5py.SoftLink("/linked")
        file.create_dataset("raw", channel.shape, channel.dtype, external=tmp_path / "raw")
        file.create_virtual_dataset("virtual", virtual)
    for key in (None, "raw", "virtual", "linked", "soft"):
        with pytest.raises(ValueError, match="unknown trace_key" if key in ("linked", "soft") else "not followed"):
            open_trace(tmp_path / "links.h5", key)


@pytest.mark.parametrize("file_name", BINARY_FORMATS[1:])
def test_the_unpacked_size_is_limited(tmp_path, monkeypatch, file_name):
    monkeypatch.setattr(stored, "MAX_FILE_BYTES", 100_000)
    with pytest.raises(ValueError, match=r"unpacks to 160,\d+ bytes"):
        read_all(**write_trace(tmp_path, np.ones((100, 10, 10), complex), file_name))


def test_huge_shapes_are_refused_from_the_header(tmp_path):
    shape = (10**9, 64, 16)
    with h5py.File(tmp_path / "huge.h5", "w") as file:
        file.create_dataset("H", shape, complex, chunks=(1, 64, 16))
    with zipfile.ZipFile(tmp_path / "huge.npz", "w") as archive, archive.open("H.npy", "w") as member:
        npy.write_array_header_1_0(member, {"shape": shape, "descr": "<c16", "fortran_order": False})
    for name in ("huge.h5", "huge.npz"):
        with pytest.raises(ValueError, match="16,384,000,000,"):
            open_trace(tmp_path / name)


@pytest.mark.parametrize("mapped", [False, True])
def test_copies_read_the_same_and_leave_mapped_data_on_disk(tmp_path, monkeypatch, channel, mapped):
    monkeypatch.setattr(numpy_files, "MAPPED_FROM_BYTES", 0 if mapped else 2**30)
    monkeypatch.chdir(tmp_path)
    channel = np.tile(channel, (100, 1, 1))
    np.save("trace.npy", np.asfortranarray(channel.transpose(2, 0, 1)))
    trace = open_trace("trace.npy", axes="users,slots,subchannels")
    monkeypatch.chdir(tmp_path.parent)
    pickled = pickle.dumps(trace)
    assert (len(pickled) < channel.nbytes / 10) == mapped
    slots = np.array([599, 0, 599])
    for each in (trace, copy.deepcopy(trace), pickle.loads(pickled)):
        each.read(slots)[:] = 0
        np.testing.assert_array_equal(each.read(slots), channel[slots])


def test_a_mapped_file_is_scanned_to_its_end_and_must_not_change(tmp_path):
    power = np.ones((numpy_files.MAPPED_FROM_BYTES // 8192 + 1, 64, 16))
    pickled = pickle.dumps(open_trace(saved(tmp_path, power), values="power"))
    power[-1, -1, -1] = np.nan
    with pytest.raises(ValueError, match="slot 2048, subchannel 63, user 15"):
        open_trace(saved(tmp_path, power), values="power")
    saved(tmp_path, power[:5])
    with pytest.raises(ValueError, match="has changed"):
        pickle.loads(pickled)
