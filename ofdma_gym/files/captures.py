"""Packet captures, .pcap and .pcapng, as a table of times, sizes on the wire and destinations.

dpkt decodes the files' headers and options, and gives the records' layouts. Its own loops over the records drop the
size on the wire, time every interface as the first, and pass over a cut end, so the loops are here.
"""

import ipaddress
import struct
from array import array
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
from dpkt import pcap, pcapng

from ofdma_gym.files.flows import UNKNOWN
from ofdma_gym.files.tables import Table
from ofdma_gym.files.text import check_size, parsing, unzipped
from ofdma_gym.limits import MAX_FILE_BYTES

Record = tuple[int, int, int, bytes]  # nanoseconds, bytes on the wire, the link's type, and the bytes captured

_LARGEST_RECORD, _GTP_PORT = 2**27, (2152).to_bytes(2)
_ETHERNET, _PPP, _WIFI, _RADIOTAP = 1, 9, 105, 127
_IP_STARTS = {0: 4, 108: 4, 113: 16, 276: 20} | dict.fromkeys((12, 14, 101, 228, 229), 0)  # loopback, Linux's, raw
_VLAN_TYPES, _IP_TYPES = (b"\x81\x00", b"\x88\xa8", b"\x91\x00"), (b"\x08\x00", b"\x86\xdd")


def read_capture(file: Path) -> Table:
    check_size(file, MAX_FILE_BYTES, "`editcap -s 128` drops the payloads and keeps the sizes, and `-c` splits it")
    times, sizes, codes, addresses = array("q"), array("q"), array("i"), dict[bytes, int]()
    with parsing("capture"), unzipped(file) as stream:
        for time, size, link, data in (_pcapng if stream.peek(1)[:1] == b"\n" else _pcap)(stream):
            if not 0 < size <= _LARGEST_RECORD:
                raise ValueError(f"packet {len(times) + 1:,} claims {size:,} bytes")
            times.append(time)
            sizes.append(size)
            codes.append(addresses.setdefault(_destination(link, data), len(addresses)))
    if not times:
        raise ValueError("it holds no packets")
    seconds, destinations = (np.array(times) - times[0]) / 1e9, np.array(list(map(_name, addresses)), object)[codes]
    return Table([seconds, np.array(sizes), destinations], ["time (s)", "bytes", "destination"])


def _exactly(stream: BinaryIO, size: int) -> bytes:
    if not 0 <= size <= _LARGEST_RECORD or len(data := stream.read(size)) < size:
        raise EOFError(f"a record claims {size:,} bytes. `editcap` copies the whole packets before it to a new file")
    return data


def _pcap(stream: BinaryIO) -> Iterator[Record]:
    magic = pcap.FileHdr(start := stream.read(pcap.FileHdr.__hdr_len__)).magic
    record = struct.Struct(pcap.MAGIC_TO_PKT_HDR[magic].__hdr_fmt__)
    link = (pcap.LEFileHdr if record.format[0] == "<" else pcap.FileHdr)(start).linktype & 0xFFFF
    tick = 1 if magic in (pcap.TCPDUMP_MAGIC_NANO, pcap.PMUDPCT_MAGIC_NANO) else 1000
    while start := stream.read(record.size):
        seconds, ticks, captured, size = record.unpack(start)[:4]
        yield seconds * 10**9 + ticks * tick, size, link, _exactly(stream, captured)


def _pcapng(stream: BinaryIO) -> Iterator[Record]:
    while start := stream.read(12):
        if start.startswith(b"\n\r\r\n"):  # a section has its own byte order and interfaces
            order, suffix = ("<", "LE") if start[8] == 0x4D else (">", "")
            interfaces, tag = list[tuple[int, int, int]](), struct.Struct(f"{order}II")
            packet_blocks = {pcapng.PCAPNG_BT_EPB: f"{order}8x5I", pcapng.PCAPNG_BT_PB: f"{order}8xH2x4I"}
        kind, length = tag.unpack_from(start)
        block = start + _exactly(stream, length - len(start))
        if block[-4:] != block[4:8]:
            raise ValueError("a block does not end where it should")
        if kind in packet_blocks:
            interface, high, low, captured, size = struct.unpack_from(packet_blocks[kind], block)
            link, ticks, offset = interfaces[interface]
            yield (high << 32 | low) * 10**9 // ticks + offset, size, link, block[28 : 28 + captured]
        elif kind == pcapng.PCAPNG_BT_IDB:
            described = getattr(pcapng, f"InterfaceDescriptionBlock{suffix}")(block)
            options = {option.code: option.data for option in described.opts}
            is_binary, power = divmod(options.get(pcapng.PCAPNG_OPT_IF_TSRESOL, [6])[0], 128)
            (offset,) = struct.unpack(f"{order}q", options.get(pcapng.PCAPNG_OPT_IF_TSOFFSET, bytes(8)))
            interfaces.append((described.linktype, (2 if is_binary else 10) ** power, offset * 10**9))
        elif kind == pcapng.PCAPNG_BT_SPB:
            raise ValueError("it has simple packet blocks, which hold no time")


def _destination(link: int, data: bytes) -> bytes:
    """The IP address, or else the link's. Decoding each packet whole would take ten times as long."""
    if link == _ETHERNET and data[12:15] == b"\x08\x00\x45" and data[36:38] != _GTP_PORT:  # plain IPv4, for speed
        return data[30:34]
    if link == _ETHERNET:
        start = 14
        while (kind := data[start - 2 : start]) in _VLAN_TYPES:
            start += 4
        return _ip_destination(data[start:]) if kind in _IP_TYPES else data[:6]
    if link in (_WIFI, _RADIOTAP):
        return data[int.from_bytes(data[2:4], "little") * (link == _RADIOTAP) :][4:10]
    start = 2 + 2 * data.startswith(b"\xff\x03") if link == _PPP else _IP_STARTS.get(link, len(data))
    return _ip_destination(data[start:])


def _ip_destination(ip: bytes) -> bytes:
    """In a GTP-U tunnel, which carries every user of a base station, it is that of the packet inside."""
    if len(ip) < 20 or ip[0] >> 4 not in (4, 6):
        return b""
    address, protocol, udp = (ip[16:20], ip[9], 4 * (ip[0] & 15)) if ip[0] >> 4 == 4 else (ip[24:40], ip[6], 40)
    if protocol != 17 or ip[udp + 2 : udp + 4] != _GTP_PORT or ip[udp + 9 : udp + 10] != b"\xff":
        return address
    start = udp + (20 if ip[udp + 8] & 7 else 16)
    while ip[udp + 8] & 4 and start < len(ip) and ip[start - 1] and ip[start]:  # extension headers
        start += 4 * ip[start]
    return _ip_destination(ip[start:])


def _name(address: bytes) -> str:
    return str(ipaddress.ip_address(address)) if len(address) in (4, 16) else address.hex(":") or UNKNOWN
