"""Read the keyword `traffic`: classes of users, each with a source of packets, a deadline and a value."""

import dataclasses
import json
import os
import reprlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ofdma_gym import checks
from ofdma_gym.files import packets
from ofdma_gym.files.text import is_in_memory, name_of
from ofdma_gym.importing import imported
from ofdma_gym.limits import MAX_USERS
from ofdma_gym.tasks.traffic.sources import MAX_PACKET_BITS, Function, Periodic, Poisson, Replay, Source


class TrafficClass(NamedTuple):
    name: str
    source: Source
    deadline_ms: float
    value: float  # of a bit
    users: int  # how many in a row it gets, each time the classes are dealt out


# Each kind's source, and its deadline in ms. docs/traffic.md says where the numbers come from.
KINDS: dict[str, tuple[Periodic | Poisson, float]] = {
    "xr": (Periodic(bits=30e6 / 60, period_ms=1000 / 60, size_spread=0.105, jitter_ms=2.0), 10.0),
    "voice": (Periodic(bits=584, period_ms=20), 100.0),
    "video": (Periodic(bits=41_250, period_ms=33), 150.0),
    "delay-critical": (Periodic(bits=200, period_ms=20), 30.0),
    "files": (Poisson(bits=4e6, period_ms=200), 300.0),
    "messaging": (Poisson(bits=8e5, period_ms=200), 300.0),
}
_OWN_DEADLINE_MS = 20.0  # for a trace or a function: short enough to matter in an episode of 100 ms

_RANGES = {
    "bits": (1e-3, MAX_PACKET_BITS),
    "period_ms": (1e-6, 1e12),
    "size_spread": (0, 10),
    "jitter_ms": (0, 1e9),
    "deadline_ms": (1e-6, 1e12),
    "value": (1e-4, 1e4),
}
_ORIGINS = ("kind", "trace", "function")
_COMMON_KEYS = ("name", "deadline_ms", "value", "users")


def read_classes(traffic: Any, span: str, split: float) -> list[TrafficClass]:
    """`span` and `split` say which part of a packet trace is played."""
    entries = traffic if isinstance(traffic, list | tuple) else [traffic]
    if not 1 <= len(entries) <= MAX_USERS:
        raise ValueError(f"traffic needs from 1 to {MAX_USERS} classes, got {len(entries)}")
    classes = [_read_class(_spelled_out(entry), span, split) for entry in entries]
    names = [one.name for one in classes]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"traffic has two classes called {twice[0]!r}: give each its own name")
    return classes


def _spelled_out(entry: Any) -> Mapping[str, Any]:
    """A class as a dict. One word can stand for it: a kind, a file, or a function."""
    if isinstance(entry, Mapping):
        return entry
    if callable(entry):
        return {"function": entry}
    if isinstance(entry, os.PathLike) or hasattr(entry, "__array__"):
        return {"trace": entry}
    if not isinstance(entry, str):
        raise ValueError(f"a class of traffic is a kind, a file, a function or a dict, got {reprlib.repr(entry)}")
    if entry.lstrip().startswith(("{", "[")):
        raise ValueError(f"traffic is text that is not valid JSON, which needs double quotes: {reprlib.repr(entry)}")
    module, _, name = entry.partition(":")
    if all(part.isidentifier() for part in (*module.split("."), name)):
        return {"function": entry}
    return {"trace": entry} if any(mark in entry for mark in "./\\") else {"kind": entry}


def _read_class(entry: Mapping[str, Any], span: str, split: float) -> TrafficClass:
    if len(origins := [key for key in _ORIGINS if key in entry]) != 1:
        raise ValueError(f"a class of traffic needs one of the keys kind, trace and function, got {list(entry)}")
    numbers = {key: checks.number(f"traffic's {key}", entry[key], *_RANGES[key]) for key in _RANGES if key in entry}
    source: Source
    if origins == ["kind"]:
        name = checks.choice("kind of traffic", entry["kind"], KINDS)
        preset, deadline_ms = KINDS[name]
        own_keys = [field.name for field in dataclasses.fields(preset)]
        _check_keys(entry, "kind", *own_keys)
        source = type(preset)(**{key: numbers.get(key, getattr(preset, key)) for key in own_keys})
    elif origins == ["trace"]:
        _check_keys(entry, "trace", *packets.KEYS)
        source, deadline_ms = Replay(_read_trace(entry), span, split), _OWN_DEADLINE_MS
        name = Path(name_of(entry["trace"])).stem
    else:
        _check_keys(entry, "function")
        function = entry["function"]
        function = imported("traffic", function) if isinstance(function, str) else function
        if isinstance(function, type) or not callable(function):
            raise ValueError(f"traffic must be callable as function(rng, duration_ms), got {reprlib.repr(function)}")
        name = getattr(function, "__name__", type(function).__name__)
        source, deadline_ms = Function(function), _OWN_DEADLINE_MS
    name = entry.get("name", name)
    if not isinstance(name, str) or not name:
        raise ValueError(f"the name of a class of traffic must be text, got {reprlib.repr(name)}")
    users = checks.integer("traffic's users", entry.get("users", 1), 1, MAX_USERS)
    return TrafficClass(name, source, numbers.get("deadline_ms", deadline_ms), numbers.get("value", 1.0), users)


def _read_trace(entry: Mapping[str, Any]) -> packets.PacketTrace:
    """A refusal that asks for a key shows where it goes, beside those that are set already."""
    try:
        return packets.read_packets(entry["trace"], **{key: entry[key] for key in packets.KEYS if key in entry})
    except ValueError as error:
        asked = {key: "..." for key in packets.KEYS if f"et {key} to" in str(error)}
        trace = name_of(entry["trace"]) if is_in_memory(entry["trace"]) else entry["trace"]
        example = json.dumps({**entry, "trace": trace, **asked}, default=str)
        raise ValueError(f"{error}. Write it as traffic={example}" if asked else str(error)) from None


def _check_keys(entry: Mapping[str, Any], *own_keys: str) -> None:
    for key in entry:
        checks.choice("key of this class of traffic", key, (*own_keys, *_COMMON_KEYS))
