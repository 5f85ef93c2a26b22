"""CSV layouts of a trace, and the ways in which people and spreadsheets save any text file."""

import numpy as np
import pytest

from ofdma_gym.files import text
from ofdma_gym.files.curves import read_curves
from ofdma_gym.files.scenarios import read_scenario
from ofdma_gym.files.traces import open_trace

LONG = "slot,subchannel,user,power\n0,0,0,0.25\n0,1,0,2.25\n1,0,0,0.0\n1,1,0,6.25\n"
MATRIX = "0.25,2.25\n0.0,6.25\n"
AMPLITUDES = [[[0.5], [1.5]], [[0.0], [2.5]]]
BLER = "mcs,spectral_efficiency,snr_db,bler\n1,0.5,0.0,0.75\n1,0.5,10.0,0.125\n"

ANY_TEXT = {
    "clean": str.encode,
    "bom": lambda s: s.encode("utf-8-sig"),
    "utf-16": lambda s: s.encode("utf-16"),
    "utf-16 with no mark": lambda s: s.encode("utf-16-be"),
    "utf-32": lambda s: s.encode("utf-32"),
    "crlf": lambda s: s.replace("\n", "\r\n").encode(),
    "cr": lambda s: s.replace("\n", "\r").encode(),
    "upper case": lambda s: s.upper().encode(),
    "empty rows": lambda s: ("\n" + s.replace("\n", "\n\n")).encode(),
    "title in a code page": lambda s: ("Messung März 2024, Halle B\n\n" + s).encode("cp1252"),
}
TABLES = ANY_TEXT | {
    "semicolons": lambda s: s.replace(",", ";").encode(),
    "decimal commas": lambda s: s.replace(",", ";").replace(".", ",").encode(),
    "tabs and decimal commas": lambda s: s.replace(",", "\t").replace(".", ",").encode(),
    "aligned with spaces": lambda s: s.replace(",", "   ").encode(),
    "trailing and empty cells": lambda s: s.replace("\n", ",\n,,\n").encode(),
    "quoted": lambda s: "".join('"' + row.replace(",", '","') + '"\n' for row in s.split()).replace(".", ",").encode(),
    "comments": lambda s: ("# 2 slots\n" + s + "# end\n").encode(),
}


def write(folder, content, name="file.csv"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name


def read(folder, content, **options):
    trace = open_trace(write(folder, content), **options)
    return trace.read(np.arange(trace.shape[0])).tolist()


@pytest.mark.parametrize("form", TABLES)
def test_tables_read_the_same_however_they_are_saved(tmp_path, form):
    save = TABLES[form]
    assert read(tmp_path, save(LONG)) == AMPLITUDES
    assert read(tmp_path, save(MATRIX), axes="slots,subchannels", values="power") == AMPLITUDES
    (curve,) = read_curves(write(tmp_path, save(BLER)))
    assert (curve.name, curve.rate, curve.snr.tolist(), curve.bler.tolist()) == ("1", 0.5, [1, 10], [0.75, 0.125])


@pytest.mark.parametrize("form", ANY_TEXT)
@pytest.mark.parametrize(("name", "content"), [("s.toml", "snr_db = 7.5\n"), ("s.json", '{\n"snr_db": 7.5\n}\n')])
def test_scenarios_read_the_same_however_they_are_saved(tmp_path, form, name, content):
    assert read_scenario(write(tmp_path, ANY_TEXT[form](content), name), ["snr_db"]) == {"snr_db": 7.5}


@pytest.mark.parametrize("cell", ["1.5-2i", "(1.5-2j)", " (1.5+-2j)", "1.5 - 2i", "15e-1-2e+00j", "1,5−2i"])
def test_complex_numbers_in_any_spelling(tmp_path, cell):
    assert read(tmp_path, f"{cell};3\n", axes="slots,users") == [[[1.5 - 2j, 3]]]


def test_long_form_rows_come_in_any_order_with_any_labels(tmp_path):
    content = "UE,Subcarrier,note,Re,Im\nue10,1,x,4,0\nue2,-1,x,1,1\nue2,1.0,x,3,0\nue10,-1,x,2,0\n"
    assert read(tmp_path, content) == [[[1 + 1j, 2], [3, 4]]]


def test_users_may_be_columns(tmp_path):
    content = "slot,subchannel,user 1,user 2\n0,0,1,4\n1,0,9,16\n"
    assert read(tmp_path, content, values="power") == [[[1, 2]], [[3, 4]]]


def test_a_key_chooses_among_value_columns(tmp_path):
    content = "slot,user,power,Gain (dB)\n0,0,4,20\n"
    with pytest.raises(ValueError, match=r"power .*Gain \(dB\) .*trace_key"):
        read(tmp_path, content)
    assert read(tmp_path, content, key="Gain (dB)") == [[[10]]]


@pytest.mark.parametrize(
    "content",
    ["a,b\n" + MATRIX, "0,1\n" + MATRIX, ",0,1\n0,0.25,2.25\n1,0.0,6.25\n", "slot,a,b\n7,0.25,2.25\n8,0.0,6.25\n"],
)
def test_a_matrix_drops_its_header_and_row_numbers(tmp_path, content):
    assert read(tmp_path, content, axes="slots,subchannels", values="power") == AMPLITUDES


@pytest.mark.parametrize(
    ("content", "axes", "message"),
    [
        (LONG + "1,1,0,3\n", None, "line 5 and line 6 have the same"),
        (LONG.replace("0,1,0,2.25\n", ""), None, "no row for slot 0, subchannel 1, user 0"),
        (LONG.replace("2.25", "n/a"), None, "line 3 has 'n/a'"),
        (LONG.replace("2.25", ""), None, "line 3 has an empty cell"),
        (LONG.replace(".", ","), None, "Decimal commas need semicolons"),
        (LONG.replace(",", ";").replace("2.25", "2,250"), None, "'2,250' on line 3 .* ambiguous"),
        (LONG.replace("2.25", '"2,000.25"'), None, "thousands separators"),
        (LONG.replace("power", "real"), None, "both real and imag"),
        (LONG.replace("power", "gain"), None, "trace_values"),
        (LONG, "users,slots,subchannels", "leave out trace_axes"),
        (MATRIX, None, r"shape \(2, 2\).*trace_axes"),
        (MATRIX.replace("0.25", "O.25"), "slots,users", "line 1 has 'O.25'"),
        (MATRIX + "#N/A,1\n", "slots,users", "line 3 has '#N/A'"),
        ("slot,subchannel,user,power\n", None, "no rows of numbers"),
    ],
)
def test_faulty_tables_are_refused_by_cause(tmp_path, content, axes, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content, axes=axes)


def test_long_text_is_refused_unread(tmp_path):
    with (tmp_path / "long.csv").open("wb") as stream:
        stream.truncate(text.MAX_TEXT_BYTES + 1)
    with pytest.raises(ValueError, match="past the limit"):
        open_trace(tmp_path / "long.csv")


def test_a_wide_bler_table_may_end_its_rows_early(tmp_path):
    content = "snr_db,MCS2,MCS1\n0,1,0.5\n1,0.9,0.1\n2,0.5,\n3,0.2,\n4,0.1,\n"
    assert [len(curve.bler) for curve in read_curves(write(tmp_path, content), rates=[2, 1])] == [5, 2]
