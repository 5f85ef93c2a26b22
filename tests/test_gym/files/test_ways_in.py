"""Missing cells, formats that are not read, and arrays in place of files."""

import bz2
import gzip
import io
import json
import pickle
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
import scipy.io

from ofdma_gym.files.packets import read_packets
from ofdma_gym.files.traces import open_trace

NEXT_STEP = "pass the array or the DataFrame as trace"


def read(source, **options):
    trace = open_trace(source, **options)
    return trace.read(np.arange(trace.shape[0]))


@pytest.mark.parametrize("gap", ["-", "", "N/A", "NaN", "null"])
def test_a_drive_tests_missing_cells_are_counted_and_dropped_or_held(tmp_path, gap):
    rows = [f"2020.01.16_07.26.0{t},{t % 2},{snr}\n" for t, snr in enumerate([gap, 0, gap, gap, 20, 40])]
    (path := tmp_path / "drive.csv").write_text("Timestamp,CellID,SNR\n" + "".join(rows))
    options = {"key": "SNR", "values": "db"}
    with pytest.raises(ValueError, match=r"3 of its 6 cells are missing.*trace_missing"):
        read(path, **options)
    assert read(path, missing="drop", **options).ravel().tolist() == [1, 10, 100]
    assert read(path, missing="hold", **options).ravel().tolist() == [1, 1, 1, 1, 10, 100]
    assert re.search("not read: CellID.*3 missing cells", open_trace(path, missing="hold", **options).how)
    path.write_text(path.read_text().replace(",40", ",4O"))
    with pytest.raises(ValueError, match="line 7 has '4O'"):
        read(path, missing="hold", **options)


def long_frame(channel):
    index = pd.MultiIndex.from_product(map(range, channel.shape), names=["slot", "rb", "ue"])
    return pd.DataFrame({"h": channel.ravel()}, index)


def test_missing_rows_and_masked_cells_are_mended_as_pandas_does(channel):
    mask = np.zeros(channel.shape, bool)
    mask[[2, 3, 5], [0, 0, 1], [1, 1, 2]] = True
    wide = pd.DataFrame(np.where(mask, np.nan, channel).reshape(6, -1)).astype(object)
    for source in (np.ma.array(channel, mask=mask), long_frame(channel)[~mask.ravel()]):
        with pytest.raises(ValueError, match=r"\b3\b.*trace_missing"):
            read(source)
        for missing, expected in (("hold", wide.ffill()), ("drop", wide.dropna())):
            np.testing.assert_array_equal(read(source, missing=missing), expected.to_numpy(complex).reshape(-1, 4, 3))
    channel[:, 1, 2] = np.nan
    with pytest.raises(ValueError, match=r"subchannel 1, user 2 .* every slot"):
        read(channel, missing="hold")


def test_arrays_and_dataframes_read_as_files_do_and_are_copied(channel):
    frame = long_frame(channel)
    for source in (channel, channel.tolist(), frame, frame.h, frame.reset_index()[::-1], frame.to_records()):
        np.testing.assert_array_equal(read(source), channel)
    np.testing.assert_array_equal(read(pd.DataFrame(channel[..., 0]), axes="slots,subchannels"), channel[..., :1])
    trace = open_trace(own := channel.copy())
    own[:] = 0
    np.testing.assert_array_equal(trace.read(np.arange(6)), channel)


@pytest.mark.parametrize(("name", "labels"), [("device", ["a", "b"]), ("who", ["10.0.0.1", "10.0.0.2"])])
def test_users_in_a_table_of_gains_are_not_merged(name, labels):
    frame = pd.DataFrame({"time": [0.0, 0.1, 1.0, 1.1], name: labels * 2, "power": [1, 4, 9, 16]})
    with pytest.raises(ValueError, match="may tell users apart") as caught:
        read(frame)
    apart, together = re.findall("'(.*?)'", str(caught.value))
    assert read(frame, columns=together).shape == (4, 1, 1)
    with pytest.raises(ValueError, match="as its slots in order") as caught:
        read(frame, columns=apart)
    assert read(frame, columns=re.search("to '(.*?)'$", str(caught.value))[1]).tolist() == [[[1, 2]], [[3, 4]]]


def test_a_table_of_gains_without_a_header_is_read_by_numbers(tmp_path):
    (path := tmp_path / "log.txt").write_text("0 a 1 5\n0 b 4 5\n1 a 9 5\n1 b 16 5\n")
    assert read(path, key="3", columns="slot=1,user=2", values="power").tolist() == [[[1, 2]], [[3, 4]]]


def workbook():
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("xl/workbook.xml", "")
    return stream.getvalue()


@pytest.mark.parametrize("reader", [open_trace, read_packets])
@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"PAR1\x15\x04\x15\x00PAR1", "Parquet"),
        (pickle.dumps(np.ones(3)), "pickle"),
        (pickle.dumps({"H": [1.0]}, 0), "pickle"),
        (gzip.compress(pickle.dumps(np.ones(3))), "pickle"),
        (workbook(), "workbook"),
        (bz2.compress(b"1,2\n"), "bzip2"),
        (json.dumps([{"time": 1, "size": 2}]).encode(), "JSON"),
        (bytes(range(256)), "not text"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_another_format_is_named_with_the_next_step(tmp_path, reader, content, name):
    (tmp_path / "data").write_bytes(content)
    with pytest.raises(ValueError, match=f"data: .*{name}.*{NEXT_STEP}"):
        reader(tmp_path / "data")


@pytest.mark.parametrize("key", [None, "C"])
def test_a_cell_of_structs_is_named_with_the_next_step(tmp_path, channel, key):
    cell = np.array([{"csi": channel[t], "rssi": 3.0} for t in range(3)], object)
    scipy.io.savemat(tmp_path / "log.mat", {"C": cell})
    with pytest.raises(ValueError, match=f"cell of structs.*{NEXT_STEP}"):
        open_trace(tmp_path / "log.mat", key)
