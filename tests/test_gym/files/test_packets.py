"""Packet traces as people have them. Each gives the true packets, or a question whose answer does."""

import gzip
import io
import json
import re
import shlex
import socket
import struct
from datetime import datetime, timedelta
from pathlib import Path

import dpkt
import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ofdma_gym.files.packets import read_packets
from ofdma_gym.limits import MAX_FILE_BYTES

pytestmark = [pytest.mark.usefixtures("cli"), pytest.mark.filterwarnings("error::UserWarning")]

PHONE, SERVER = "192.0.2.7", "198.51.100.20"
MICROSECONDS = np.cumsum(np.random.default_rng(0).integers(100, 9000, 60))
SECONDS, SIZES = MICROSECONDS / 1e6, np.random.default_rng(1).integers(200, 1400, 60)
DOWN = list(zip(MICROSECONDS.tolist(), SIZES.tolist(), strict=True))
BOTH = [row for us, size in DOWN for row in ((us, SERVER, PHONE, size), (us + 20, PHONE, SERVER, 130))]


def table(header, rows, delimiter=","):
    lines = [header] * bool(header) + [delimiter.join(map(str, row)) for row in rows]
    Path("p.csv").write_text("\n".join(lines) + "\n")
    return "p.csv"


def assert_true(source, **keys):
    trace = read_packets(source, **keys)
    np.testing.assert_allclose(trace.seconds, SECONDS - SECONDS[0], atol=1e-9)
    np.testing.assert_array_equal(trace.bits, 8 * SIZES)
    return trace


def refusal(source, **keys):
    with pytest.raises(ValueError) as caught:
        read_packets(source, **keys)
    return str(caught.value)


@pytest.mark.parametrize("names", ["Src IP,Dst IP", "ip.src,ip.dst", "from,to", "saddr,daddr", "SOURCE,DESTINATION"])
def test_a_destination_under_any_name_is_asked_for(names):
    name = table(f"Time,{names},Length", [(us / 1e6, *rest) for us, *rest in BOTH])
    assert re.search(f"2 destinations.*Set destination to.*'{PHONE}' .60 packets", refusal(name))
    assert_true(name, destination=PHONE)
    assert_true(name, user=PHONE)
    assert len(read_packets(name, destination="all").bits) == 120
    assert "no packet with '10.0.0.1'" in refusal(name, destination="10.0.0.1")


@pytest.mark.parametrize(
    ("column", "ours", "theirs"),
    [
        ("rnti", 1, 2),
        ("C-RNTI", "0x4601", "0x4602"),
        ("IMSI", 310150123456789, 310150123456788),
        ("ueId", 0, 1),
        ("Empfänger", PHONE, SERVER),
        ("peer", "2001:db8::1", "2001:db8::2"),
        ("x", "02:00:00:00:00:0A", "02:00:00:00:00:0b"),
        ("way", "DL", "UL"),
        ("is_uplink", False, True),
    ],
)
def test_a_column_that_tells_flows_apart_is_asked_about(column, ours, theirs):
    name = table(f"time,{column},bytes", [(us / 1e6, ours if to == PHONE else theirs, n) for us, _, to, n in BOTH])
    key = re.search(r"Set (user|destination) to one of them", refusal(name))[1]
    assert f"with {column}={ours}" in assert_true(name, **{key: str(ours)}).how["packets"]
    assert_true(name, user=ours)
    assert len(read_packets(name, **{key: "all"}).bits) == 120


def test_each_question_is_answered_in_turn_until_one_flow_is_left():
    flows = [(cell, rnti, way) for cell in (1, 2) for rnti in (1, 2) for way in ("DL", "UL")]
    rows = [(us / 1e6, *flow, size + 9 * flows.index(flow)) for flow in flows for us, size in DOWN]
    name = table("time,cellId,rnti,direction,size", rows)
    assert "Set destination" in refusal(name) and "Set destination" in refusal(name, user="all")
    assert "Set user to one" in refusal(name, destination="dl")
    hint = re.search(r"Set user to (\{.*\})", refusal(name, destination="dl", user=1))[1]
    assert_true(name, destination="dl", user=json.loads(hint.replace("...", "1")))
    with pytest.raises(ValueError, match=re.escape('"destination": "dl", "user": "..."')):
        gym.make("OFDMA-SRA-Traffic-v0", traffic={"trace": name, "destination": "dl"})


def test_many_servers_and_ports_are_one_devices_flow_and_the_unread_columns_are_told():
    rows = [(us / 1e6, f"10.0.0.{us % 3}", PHONE, us % 2, "UDP", size) for us, size in DOWN]
    how = assert_true(table("Time,Source,Destination,Dst Port,Protocol,Length", rows)).how
    assert "not read: Source, Destination, Dst Port, Protocol" in how["packets"]


def test_a_measurement_of_the_user_is_no_flow():
    assert_true(table("time,size,ue_buffer,cell_load", [(us / 1e6, size, us, us / 7) for us, size in DOWN]))


def test_an_unknown_column_of_few_labels_warns():
    name = table("time,Teilnehmer,bytes", [(us / 1e6, int(to == PHONE), size) for us, _, to, size in BOTH])
    with pytest.warns(UserWarning, match='"Teilnehmer": "..."'):
        read_packets(name)
    assert_true(name, user={"Teilnehmer": 1})
    assert_true(name, columns="user=Teilnehmer", user=1)


def test_columns_without_names_are_picked_by_number():
    name = table("", [(us / 1e6, *rest) for us, *rest in BOTH], "\t")
    assert re.search(rf"3 \({PHONE}\).*Set columns to", refusal(name))
    assert "Set user to" in refusal(name, columns="time=1,size=4")
    assert "'destination=3'" in refusal(name, columns="time=1,size=4", destination=PHONE)
    assert_true(name, columns="time=1,size=4,destination=3", destination=PHONE)
    assert_true(name, columns={"time": 1, "size": 4, "user": 3}, user=PHONE)
    assert "unknown column in columns '0'" in refusal(name, columns="time=0,size=3")


def test_gaps_in_place_of_times():
    gaps = np.diff(SECONDS, prepend=0, append=1)
    assert_true(table("# bytes, seconds to the next", zip(SIZES, gaps[1:], strict=True)), columns="size=1,gap=2")
    name = table("iat_ms,len", zip(1e3 * gaps[:-1], SIZES, strict=True))
    assert "gap_before" in refusal(name)
    assert_true(name, columns="gap_before=iat_ms")
    assert "not the gaps" in refusal(table("time,len", zip(gaps[:-1], SIZES, strict=True)))


@pytest.mark.parametrize(
    ("header", "scale", "unit"),
    [
        ("Time (msec),Length", 1e3, None),
        ("time [µs];size [bytes]", 1e6, None),
        ("timeNs,packetSize", 1e9, None),
        ("Time (milliseconds) Length", 1e3, None),
        ("# times in ms, and sizes in bytes", 1e3, "ms"),
        ("time,size", 1e6, "us"),
        ("Time and size of each packet", 1, None),
        ("# ns-3, a 5 min run", 1, None),
        ("Captured on 5 March, lab B", 1, None),
    ],
)
def test_a_unit_of_time_is_read_or_asked_for(header, scale, unit):
    delimiter = next(one for one in ";, " if one in header)
    name = table(header, [(f"{us * scale / 1e6:.12g}", size) for us, size in DOWN], delimiter)
    if unit:
        assert "set time_unit" in refusal(name)
    elif scale > 1:
        assert "its header says" in refusal(name, time_unit="s")
    assert_true(name, time_unit=unit)


def test_a_named_column_keeps_its_unit_and_an_unknown_unit_is_asked_for():
    name = table("arrival (ms),volume_bits,volume_kB", [(us / 1e3, 8 * size, size) for us, size in DOWN])
    assert_true(name, columns="time=arrival,size=volume_bits")
    assert "'kb'" in refusal(name, columns="time=arrival,size=volume_kB")


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M:%S.%f",
        "%Y-%m-%dT%H:%M:%S.%f+01:00",
        "%Y-%m-%d %H:%M:%S,%f",
        "%H:%M:%S.%f",
        "%Y/%j %H:%M:%S.%f",
        "%b %d, %Y %H:%M:%S.%f000 CET",
        "%m/%d/%Y %I:%M:%S.%f %p",
    ],
)
def test_clock_times_that_pass_midnight(form):
    start = datetime(2024, 3, 5, 23, 59, 59, 900_000)
    rows = [(f"{start + timedelta(microseconds=us):{form}}", to, size, "443 → 50 7 9 1") for us, _, to, size in BOTH]
    assert_true(table("Time,Destination,Length,Info", [[f'"{one}"' for one in row] for row in rows]), user=PHONE)


def test_small_steps_back_are_sorted():
    rows = [(us / 1e6, size) for us, size in DOWN for us, size in ((us, size), (us - 2, 1))]
    trace = read_packets(table("Time,Length", rows))
    assert trace.bits.tolist() == [bits for size in SIZES for bits in (8, 8 * size)]
    assert (np.diff(trace.seconds) > 0).all()


def test_a_long_file_keeps_its_line_numbers_and_its_column_types():
    rows = [(i / 1000, 7 if i < 69_000 else "b", 100) for i in range(70_000)]
    assert len(read_packets(table("time,ue,size", rows), user=7).bits) == 69_000
    assert "line 70002 has 'x'" in refusal(table("time,ue,size", [*rows, (70, 7, "x")]))


def test_arrays_and_dataframes_stand_for_files():
    assert_true(np.column_stack([SECONDS, SIZES]))
    assert_true(np.column_stack([SIZES, MICROSECONDS]), columns="time=2,size=1", time_unit="us")
    frame = pd.DataFrame(BOTH, columns=["us", "src", "dst", "length"]).astype({"dst": "category", "length": "Int64"})
    assert "DataFrame: it has 2 destinations" in refusal(frame, columns="time=us")
    for index in (pd.to_datetime(frame.us, unit="us", utc=True), pd.to_timedelta(frame.us, unit="us")):
        assert_true(frame.set_index(pd.Index(index).rename(None)), destination=PHONE)
    assert "Set user to" in refusal(frame[["us", "length"]].set_index(frame.src.to_numpy()), columns="time=us")
    assert "a row for each packet" in refusal(np.ones((2, 500)))


def test_a_mahimahi_trace_is_named():
    assert re.search("Mahimahi.*DataFrame", refusal(table("", [(us // 1000,) for us, _ in DOWN])))


def ip(source, to, size, payload=None, port=5000):
    udp = dpkt.udp.UDP(sport=port, dport=port, data=payload or bytes(size - 42))
    return dpkt.ip.IP(src=socket.inet_aton(source), dst=socket.inet_aton(to), p=17, data=udp)


def ethernet(source, to, size):
    return bytes(dpkt.ethernet.Ethernet(data=ip(source, to, size)))


def tunnelled(source, to, size):
    gtp = b"\x34\xff" + bytes(9) + b"\x85\x01\x00\x01\x00" + bytes(ip(source, to, size))
    return bytes(dpkt.ethernet.Ethernet(data=ip("10.0.0.1", "10.0.0.2", 0, gtp, 2152)))


def pcap(frame=ethernet, link=1, order="<", ticks=1):
    start = struct.pack(f"{order}IHHiIII", 0xA1B2C3D4 if ticks == 1 else 0xA1B23C4D, 2, 4, 0, 0, 96, link)
    records = [(us * ticks, frame(source, to, size)[:96], size) for us, source, to, size in BOTH]
    return start + b"".join(struct.pack(f"{order}4I", 1_700_000_000, t, len(b), n) + b for t, b, n in records)


def pcapng(order="<"):
    """Two interfaces, one in microseconds and one in nanoseconds with an offset, and a block of names."""

    def block(kind, body):
        length = struct.pack(f"{order}I", len(body) + 12)
        return struct.pack(f"{order}I", kind) + length + body + length

    blocks = [block(0x0A0D0D0A, struct.pack(f"{order}IHHq", 0x1A2B3C4D, 1, 0, -1))]
    blocks += [block(1, struct.pack(f"{order}HHI", 1, 0, 96)), block(4, bytes(4))]
    blocks.append(block(1, struct.pack(f"{order}HHI HHB3x HHq I", 101, 0, 96, 9, 1, 9, 14, 8, 1_700_000_000, 0)))
    for number, (us, source, to, size) in enumerate(BOTH):
        second = number % 3 == 0
        time, data = 1000 * us if second else 1_700_000_000 * 10**6 + us, ethernet(source, to, size)[14 * second :]
        blocks.append(block(6, struct.pack(f"{order}5I", second, *divmod(time, 2**32), 96, size) + data[:96]))
    return b"".join(blocks)


def written_by_dpkt(module):
    writer = module.Writer(stream := io.BytesIO())
    for us, *rest in BOTH:
        writer.writepkt(ethernet(*rest), us / 1e6)
    return stream.getvalue()


CAPTURES = {
    "pcap": pcap,
    "big-endian nanoseconds": lambda: pcap(order=">", ticks=1000),
    "gzipped": lambda: gzip.compress(pcap()),
    "vlan": lambda: pcap(lambda *row: bytes(12) + b"\x81\x00\x00\x05" + ethernet(*row)[12:]),
    "raw": lambda: pcap(lambda *row: bytes(ip(*row)), 101),
    "linux": lambda: pcap(lambda *row: bytes(dpkt.sll.SLL(data=ip(*row))), 113),
    "ppp": lambda: pcap(lambda *row: b"\x00\x21" + bytes(ip(*row)), 9),
    "tunnel": lambda: pcap(tunnelled),
    "pcapng": pcapng,
    "big-endian pcapng": lambda: pcapng(">"),
    "dpkt's pcap": lambda: written_by_dpkt(dpkt.pcap),
    "dpkt's pcapng": lambda: written_by_dpkt(dpkt.pcapng),
}


@pytest.mark.parametrize("form", CAPTURES)
def test_captures_give_sizes_on_the_wire(form):
    Path("capture").write_bytes(CAPTURES[form]())
    assert "2 destinations" in refusal("capture")
    assert_true("capture", destination=PHONE)


def test_a_capture_of_an_unknown_link_is_not_taken_for_one_flow():
    Path("capture").write_bytes(pcap(link=147))
    assert "'all'" in refusal("capture")
    assert len(read_packets("capture", destination="all").bits) == 120


@pytest.mark.parametrize("form", ["pcap", "pcapng", "gzipped"])
def test_cut_damaged_and_oversized_captures(form):
    path, clean = Path("capture"), CAPTURES[form]()
    for end in (20, len(clean) - 105, len(clean) - 3):
        path.write_bytes(clean[:end])
        assert "truncated" in refusal(path, destination="all")

    @settings(max_examples=150)
    @given(st.dictionaries(st.integers(0, 400), st.integers(0, 255), max_size=6))
    def check(changes):
        path.write_bytes(bytes(changes.get(place, byte) for place, byte in enumerate(clean)))
        try:
            trace = read_packets(path, destination="all")
        except ValueError as error:
            assert "capture" in str(error) and "\n" not in str(error)
        else:
            assert np.isfinite(trace.seconds).all() and (trace.bits > 0).all()

    check()
    with path.open("wb") as stream:
        stream.write(pcap())
        stream.truncate(MAX_FILE_BYTES + 1)
    assert re.search("past the limit.*editcap", refusal(path))


def test_inspect_lists_the_flows_and_its_command_scores(cli):
    Path("c.pcapng").write_bytes(pcapng())
    rate = 8 * SIZES.sum() / (SECONDS[-1] - SECONDS[0] + 20e-6) / 1e6
    assert f"destination {PHONE}: 60 packets, {rate:.3g} Mbit/s" in cli("inspect", "c.pcapng")[1]
    out = cli("inspect", "c.pcapng", "--set", f"destination={PHONE}")[1]
    command = shlex.split(re.search(r"  ofdma-gym (.*)", out)[1])
    assert json.loads(cli(*command, "--agent", "edf", "--slots", 1, "--json")[1])["traces"][0]["packets"] == 60


def test_inspect_tells_packets_from_a_channel_or_asks(cli):
    assert "As a packet trace" in cli("inspect", table("", [(us / 1e6, *rest) for us, *rest in BOTH], "\t"))[1]
    name = table("", [(i, "IP"[i % 2], size, us / 1e6) for i, (us, size) in enumerate(DOWN)], "\t")
    assert "--kind packets" in cli("inspect", name)[1]
    with pytest.warns(UserWarning, match="column 2"):
        assert "60 packets over" in cli("inspect", name, "--set", "columns=time=4,size=3")[1]
    assert "As a channel trace" in cli("inspect", table("", np.random.default_rng(0).normal(size=(20, 2))))[1]


@pytest.mark.parametrize(
    ("name", "keys"),
    [("youtube_packets.csv", {"destination": "172.30.1.1"}), ("xr_packets.txt", {})],
)
def test_measured_packets_read_as_pandas_reads_them(data_dir, name, keys):
    frame = pd.read_csv(data_dir / name, **({} if keys else {"sep": " ", "names": ["Time", "Length"]}))
    frame = frame[frame.Destination == keys["destination"]] if keys else frame
    trace = read_packets(data_dir / name, **keys)
    assert trace.bits.sum() == 8 * frame.Length.sum() and trace.seconds[-1] == pytest.approx(np.ptp(frame.Time))
