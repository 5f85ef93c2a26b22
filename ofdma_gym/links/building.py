"""Build what links are made of, from their settings: the MCS table, the utility and the fading."""

import os
from collections.abc import Callable, Mapping

import numpy as np

from ofdma_gym import checks, utilities
from ofdma_gym.files.traces import Trace, open_trace
from ofdma_gym.limits import MAX_DECIBELS, check_options
from ofdma_gym.mcs import MCSTable
from ofdma_gym.radio import profiles
from ofdma_gym.radio.fading import Cell, Drop, Fading, RayleighFading, slot_correlation
from ofdma_gym.radio.learned import LearnedFading
from ofdma_gym.radio.sources import ModelSource, Source, TraceSource
from ofdma_gym.simulation.settings import Settings

_UTILITIES = {
    "goodput": utilities.Goodput,
    "exponential": utilities.Exponential,
    "logarithmic": utilities.Logarithmic,
    "capacity": utilities.Capacity,
    "self-noise-capacity": utilities.SelfNoiseCapacity,
}
NAMED_TABLES = {"qam": MCSTable.qam, "nr": MCSTable.nr}


def make_mcs(settings: Settings) -> MCSTable:
    mcs = settings.mcs
    if isinstance(mcs, MCSTable):
        return mcs
    if isinstance(mcs, Mapping):
        if "file" in mcs and set(mcs) <= {"file", "rates", "snr_unit", "shared_shape"}:
            return MCSTable.fit(mcs["file"], **{name: mcs[name] for name in mcs if name != "file"}).table
        if set(mcs) != {"a", "b", "rate"}:
            raise ValueError(
                "your own mcs table needs the keys a, b and rate, or file with any of rates, snr_unit and "
                f"shared_shape, got {list(mcs)}"
            )
        return MCSTable(**mcs)
    if isinstance(mcs, os.PathLike) or (
        isinstance(mcs, str) and mcs not in NAMED_TABLES and ("." in mcs or os.path.isdir(mcs))
    ):
        return MCSTable.fit(mcs).table
    return NAMED_TABLES[checks.choice("mcs", mcs, NAMED_TABLES)]()


def make_utility(settings: Settings) -> utilities.Utility:
    utility = settings.utility
    if isinstance(utility, utilities.Utility):
        if settings.weights is not None:
            raise ValueError("a utility object holds its own weights, so the weights keyword must be None")
        return utility
    if callable(utility) and not isinstance(utility, type):
        return utilities.Custom(utility, settings.weights)
    return _UTILITIES[checks.choice("utility", utility, _UTILITIES)](settings.weights)


def make_source(settings: Settings, n_mcs: int, resample: Callable[[Trace], Trace] | None = None) -> Source | None:
    """The user's trace or channel model, if there is one. `resample` puts a trace on the link's own subchannels."""
    options = {name: getattr(settings, f"trace_{name}") for name in ("key", "axes", "values", "columns", "missing")}
    if settings.trace is None:
        if stray := [name for name, value in options.items() if value is not None]:
            raise ValueError(f"trace_{stray[0]} is set, but there is no trace")
        shape = settings.n_subchannels, settings.n_users
        check_options(*shape, n_mcs)
        return None if settings.channel is None else ModelSource(settings.channel, shape)
    if settings.channel is not None:
        raise ValueError("give a trace or a channel, not both")
    trace = open_trace(settings.trace, **options)
    trace = resample(trace) if resample else trace
    check_options(*trace.shape[1:], n_mcs)
    return TraceSource(trace, settings.trace_span or "train", settings.trace_split)


def make_fading(settings: Settings, source: Source | None, drop: Drop | None = None) -> Fading:
    if source is not None:
        return LearnedFading(source, predicts=settings.csi_delay > 0 or settings.pilot_period > 1)
    if settings.delay_profile is not None:
        paths = profiles.paths(settings.delay_profile, settings.delay_spread_ns)
        modes = profiles.profile_modes(settings.n_subchannels, settings.subchannel_spacing_khz * 1e3, *paths)
    elif settings.delay_spread_ns is not None:
        raise ValueError("delay_spread_ns needs a delay_profile, such as 'TDL-C'")
    else:
        modes = profiles.tap_modes(settings.n_subchannels, settings.n_taps)
    correlation = 0.0
    if settings.speed_kmh is not None:
        correlation = slot_correlation(settings.speed_kmh, settings.carrier_ghz, settings.slot_ms)
    elif settings.csi_delay > 0 or settings.pilot_period > 1:
        raise ValueError(
            "csi_delay and pilot_period need speed_kmh: without it, an old pilot says nothing of this slot"
        )
    return RayleighFading(*modes, settings.n_users, correlation, drop or _users(settings))


def _users(settings: Settings) -> np.ndarray | Cell:
    if settings.path_gains_db is not None:
        if settings.cell_radius_m is not None:
            raise ValueError("path_gains_db fixes the users' gains, so cell_radius_m must be None")
        gains_db = checks.real_array("path_gains_db", settings.path_gains_db, -MAX_DECIBELS, MAX_DECIBELS)
        if gains_db.shape != (settings.n_users,):
            raise ValueError(
                f"path_gains_db needs one number for each of {settings.n_users} users, got {gains_db.shape}"
            )
        return 10 ** (gains_db / 10)
    if settings.cell_radius_m is None:
        return np.ones(1)
    if settings.cell_radius_m < settings.cell_min_distance_m:
        raise ValueError(f"cell_radius_m must be at least cell_min_distance_m, {settings.cell_min_distance_m:g}")
    return Cell(
        settings.cell_radius_m, settings.cell_min_distance_m, settings.path_loss_exponent, settings.shadowing_db
    )
