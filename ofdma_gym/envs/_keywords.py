"""The keywords of the environments, as editors and `help` show them. simulation/settings.py checks them."""

import dataclasses
import inspect
import textwrap
from collections.abc import Sequence
from typing import Annotated, Any, TypedDict, TypeVar, get_type_hints

from ofdma_gym.simulation.settings import Settings
from ofdma_gym.tasks import built_in_tasks

C = TypeVar("C", bound=type)


class Keywords(TypedDict, total=False):
    n_subchannels: Annotated[int, "N."]
    n_users: Annotated[int, "K."]
    snr_db: Annotated[float, "the SNR of an even split of the power, at gain 1. A slot's budget is N·10^(snr_db/10)."]
    utility: Annotated[
        Any,
        '"goodput", "exponential", "logarithmic", "capacity", "self-noise-capacity", an object from '
        "`ofdma_gym.utilities`, or a concave function of goodput.",
    ]
    weights: Annotated[Any, "of the utility, as (K,) or (N, K, M)."]
    mcs: Annotated[Any, '"qam", "nr", an `MCSTable`, a dict of its a, b and rate, or a file of BLER curves.']

    reward: Annotated[str, '"expected" under the belief, "realized" on the true channel, or "ack" for what is decoded.']
    action_mode: Annotated[str, '"box" or "multidiscrete".']
    sharing: Annotated[bool, "whether two transmissions may share a subchannel in time."]
    task: Annotated[str, '"slot", "budget", "fair", "traffic", "feedback", "cells", or "module:Class".']
    horizon: Annotated[int, "the slots in an episode of a sequential task."]
    info: Annotated[Sequence[str], 'more entries for `info`, such as "user_goodput" and "subchannel_utility".']

    n_taps: Annotated[int, "equal taps of the channel, where there is no delay profile."]
    delay_profile: Annotated[
        Any, '"TDL-A", "TDL-B", "TDL-C", "EPA", "EVA", "ETU", or a dict of delays_ns and powers_db.'
    ]
    delay_spread_ns: Annotated[float | None, "the RMS spread that the profile is stretched to."]
    subchannel_spacing_khz: Annotated[float, "the width of a subchannel."]
    path_gains_db: Annotated[Any, "each user's average gain, as (K,)."]
    cell_radius_m: Annotated[float | None, "if set, users are dropped anew each episode, on a ring of this radius."]
    cell_min_distance_m: Annotated[float, "the ring's inner radius."]
    path_loss_exponent: Annotated[float, "in the cell."]
    shadowing_db: Annotated[float, "the standard deviation of log-normal shadowing in the cell."]
    speed_kmh: Annotated[float | None, "of the users, which correlates the slots. None draws each slot afresh."]
    carrier_ghz: Annotated[float, "with the speed, it sets the Doppler shift."]
    slot_ms: Annotated[float, "the length of a slot."]
    channel: Annotated[Any, "a model of your own: `channel(rng, (N, K))` returns each slot's complex gains."]

    pilot_snr_db: Annotated[float | None, "of the pilot on each subchannel. None is a pilot with no noise."]
    csi_delay: Annotated[int, "slots before a pilot can be used."]
    pilot_period: Annotated[int, "slots between pilots."]
    estimator: Annotated[Any, "one of your own: `estimator(rng, h)` returns a `RicianBelief`."]

    trace: Annotated[Any, "a file of measured gains, (slots, subchannels, users). It sets N and K."]
    trace_key: Annotated[Any, "which of the file's arrays or columns to read."]
    trace_axes: Annotated[Any, 'the order of its axes, such as "users,subchannels,slots".']
    trace_values: Annotated[Any, 'what its real numbers are: "power", "db" or "complex" amplitudes.']
    trace_columns: Annotated[Any, 'the names of a table\'s index columns, such as "slot=tti,user=IMSI".']
    trace_span: Annotated[str | None, '"train", "test" or "all". An env plays the first, and scoring the second.']
    trace_split: Annotated[float, "the part of the trace that is its training span."]

    epsilon: Annotated[float, "fair task. The objective is Σ ln(epsilon + a user's mean goodput)."]
    n_cells: Annotated[int, "cells task. How many cells share the subchannels."]
    feedback_delay: Annotated[int, "feedback task. Slots before an acknowledgement arrives."]
    memory_half_lives: Annotated[Sequence[float], "feedback task. In slots, of the observed counts of outcomes."]
    traffic: Annotated[Any, 'traffic task. A kind such as "voice", a packet trace, a function, or a list of them.']
    load: Annotated[float, "traffic task. It multiplies the size of every packet."]
    pay_for: Annotated[str, 'traffic task. "bits", or "packets", which pay only once they are whole.']
    buffer_bits: Annotated[float | None, "traffic task. The size of each user's queue. None is no limit."]


def with_keywords(env_class: C) -> C:
    """Add every keyword to the class's docstring, which ends in its `Args`, and to its signature."""
    owners = [Settings, *(task.Keywords for task in built_in_tasks().values())]
    defaults = {field.name: field.default for owner in owners for field in dataclasses.fields(owner)}
    hints = get_type_hints(Keywords, include_extras=True)
    lines = [f"{name}: {hint.__metadata__[0]} Default: {defaults[name]!r}." for name, hint in hints.items()]
    wrapped = [textwrap.fill(line, 116, initial_indent=" " * 4, subsequent_indent=" " * 8) for line in lines]
    env_class.__doc__ = "\n".join([inspect.cleandoc(env_class.__doc__ or ""), *wrapped])

    constructor = vars(env_class)["__init__"]
    *own, others = inspect.signature(constructor).parameters.values()
    named = [inspect.Parameter(name, others.KEYWORD_ONLY, default=defaults[name]) for name in hints]
    constructor.__signature__ = inspect.Signature([*own, *named, others.replace(annotation=others.empty)])
    return env_class
