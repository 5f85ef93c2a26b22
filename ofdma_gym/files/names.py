"""What the names of a trace's columns and arrays say that they hold."""

import re

ROLES = ("slot", "subchannel", "user")

_ENDINGS = ("", "s", "index", "idx", "id", "no", "num", "number")
_TIME_UNITS = ("", "s", "sec", "seconds", "ms", "us", "μs", "ns", "utc")


def spelled(*stems: str, endings: tuple[str, ...] = _ENDINGS) -> tuple[str, ...]:
    return tuple(stem + ending for stem in stems for ending in endings)


# The columns that can count slots, from coarse to fine. Within a tuple, and in INDICES, earlier names are preferred.
COUNTERS = spelled("frame", "sfn"), spelled("subframe"), spelled("slot", "tti", "packet", "snapshot"), spelled("symbol")
CLOCKS = (*spelled("time", "timestamp", "t", "simtime", endings=(*_TIME_UNITS, *_ENDINGS)), "datetime")
_SUBCHANNELS = spelled("subchannel", "subcarrier", "rb", "prb", "sc", "tone", "frequency", "freq", "subband")
INDICES = {
    "slot": (*COUNTERS[2], *COUNTERS[0], *CLOCKS, *COUNTERS[1], *COUNTERS[3], "date"),
    "subchannel": (*_SUBCHANNELS, *spelled("frequency", "freq", endings=("hz", "khz", "mhz", "ghz"))),
    "user": spelled("user", "ue", "link", "imsi", "rnti"),
}
PARTS = {"real": ("real", "re", "hreal", "hre", "i"), "imag": ("imag", "im", "imaginary", "himag", "him", "q")}
PHASES = spelled("phase", "angle", "arg", "hphase", endings=("", "rad", "radians", "deg", "degrees"))
_MAGNITUDES = ("magnitude", "mag", "amplitude", "amp", "abs")
_GAINS = {
    **dict.fromkeys(("h", "gain", "channel", "csi", "value")),
    **dict.fromkeys(("complex", *_MAGNITUDES), "complex"),
    **dict.fromkeys(("power", "powergain"), "power"),
    **{f"{stem}db": "db" for stem in ("", "gain", "power", "powergain", "snr", "sinr", *_MAGNITUDES)},
    "powerdbm": "db",
}
KNOWN = {*_GAINS, *PHASES, *(name for names in (INDICES | PARTS).values() for name in names)}

_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+")
_HALVES = {"r": "i", "re": "im", "real": "imag", "i": "q"}
_NUMBERED_ROLES = {"user": (*INDICES["user"], "u"), "subchannel": INDICES["subchannel"], "slot": INDICES["slot"]}


def plain_name(header: str) -> str:
    """A header without its case, spaces and punctuation: `SNR (dB)` and `snr_db` are both `snrdb`."""
    return re.sub(r"[\W_]", "", header.casefold().replace("%", "percent"))


def bare_name(header: str) -> str:
    """The plain name, without a unit in brackets."""
    return plain_name(re.sub(r"[(\[].*", "", header))


def natural_order(label: str) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), " ".join(label.casefold().split()))


def role_of(header: str) -> str | None:
    """Which index a column is, if any."""
    return next((role for role in ROLES if bare_name(header) in INDICES[role]), None)


def is_gain(header: str) -> bool:
    return plain_name(header) in _GAINS or bare_name(header) in _GAINS


def values_of(name: str) -> str | None:
    """What its numbers are, where its name says."""
    if re.search(r"(?<![a-z])db(m|w|fs)?(?![a-z])", name.casefold()) or plain_name(name).endswith(("db", "dbm")):
        return "db"
    return _GAINS.get(plain_name(name))


def family_of(header: str) -> str | None:
    """`rb*` for `rb0`, `rb1` and so on."""
    return re.sub(r"-?\d+(\.\d+)?", "*", header) if re.search(r"\d", header) else None


def roles_in(family: str) -> list[str | None]:
    """What each number in a family's names counts: the user and then the subchannel, for `ue*_rb*`."""
    words = [re.split(r"[\W_]+", before.casefold().strip(" _-#.(["))[-1] for before in family.split("*")[:-1]]
    return [next((role for role, names in _NUMBERED_ROLES.items() if word in names), None) for word in words]


def partner_of(name: str, others: list[str]) -> tuple[str, str] | None:
    """For a real part or a magnitude: "imag" or "phase", and the name among `others` that has the other half."""
    ours = [word for word in words_of(name) if word != "db"]
    for other in others:
        theirs = [word for word in words_of(other) if word not in ("rad", "deg", "radians", "degrees")]
        changes = [pair for pair in zip(ours, theirs, strict=False) if len(set(pair)) > 1]
        if len(ours) == len(theirs) and len(changes) == 1:
            ((own, partner),) = changes
            if _HALVES.get(own) == partner or (own, partner) == ("real", "imaginary"):
                return "imag", other
            if own in (*_MAGNITUDES, "gain", "power") and partner in ("phase", "angle", "arg"):
                return "phase", other
    return None


def values_beside_phase(name: str) -> str | None:
    return values_of(name) or ("complex" if set(words_of(name)) & set(_MAGNITUDES) else None)


def words_of(name: str) -> list[str]:
    name = re.sub(r"dB", "_db", name)
    if re.fullmatch(r"[A-Zh](r|i|re|im|real|imag)", name):  # Hr and Hi
        name = f"{name[0]}_{name[1:]}"
    return [word.casefold() for word in _WORD.findall(name)]
