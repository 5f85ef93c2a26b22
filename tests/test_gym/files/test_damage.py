"""A damaged file gives a finite result or a one-line ValueError, in every reader."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ofdma_gym.files.scenarios import read_scenario
from ofdma_gym.files.traces import open_trace
from ofdma_gym.mcs import MCSTable
from trace_formats import FORMATS, write_trace

BYTES = st.integers(0, 255) | st.sampled_from(b'\n\t ,;."#-+=[]{}019eij')


def check_damaged_copies(path, read_numbers):
    clean = path.read_bytes()
    places = st.integers(0, len(clean) - 1)

    @settings(max_examples=60)
    @given(st.dictionaries(places, BYTES, max_size=4), st.none() | places)
    def check(changes, end):
        path.write_bytes(bytes(changes.get(place, byte) for place, byte in enumerate(clean[:end])))
        try:
            numbers = read_numbers()
        except ValueError as error:
            assert path.name in str(error) and "\n" not in str(error)
        else:
            assert np.isfinite(numbers).all()

    check()


@pytest.mark.parametrize("file_name", FORMATS)
def test_damaged_traces(tmp_path, channel, file_name):
    keywords = write_trace(tmp_path, channel[:2, :2], file_name)

    def read():
        trace = open_trace(keywords["trace"], axes=keywords.get("trace_axes"))
        return trace.read(np.arange(trace.shape[0]))

    check_damaged_copies(tmp_path / file_name, read)


def test_a_matlab_part_of_unknown_type_is_refused(tmp_path, channel):
    write_trace(tmp_path, channel, "v5.mat")
    path = tmp_path / "v5.mat"
    doubles = np.array([9, channel.real.nbytes], np.uint32).tobytes()
    path.write_bytes(path.read_bytes().replace(doubles, b"\xf0\xf0" + doubles[2:]))
    with pytest.raises(ValueError, match="real part is unreadable"):
        open_trace(path)


def test_damaged_curves(tmp_path):
    path = tmp_path / "bler.csv"
    path.write_text("mcs,rate,snr_db,bler\n1,0.5,0,0.9\n1,0.5,2,0.1\n1,0.5,4,0\n2,1.5,2,1\n2,1.5,4,0.3\n")

    def read():
        fit = MCSTable.fit(path)
        return [*fit.table.a, *fit.table.b, fit.rms_error, fit.max_error]

    check_damaged_copies(path, read)


@pytest.mark.parametrize(
    ("name", "content"),
    [("s.toml", 'snr_db = 1e30\nmcs = "a.csv"\nweights = [1, 2.5]\n'), ("s.json", '{"snr_db": 1e30, "mcs": {"a": 1}}')],
)
def test_damaged_scenarios(tmp_path, name, content):
    def read():
        numbers = []
        scenario = read_scenario(tmp_path / name, ["snr_db", "mcs", "weights"])
        json.loads(json.dumps(scenario), parse_float=numbers.append, parse_constant=numbers.append)
        return np.array(numbers, float)

    (tmp_path / name).write_text(content)
    check_damaged_copies(tmp_path / name, read)
