"""Figures 4 to 6: goodput per subchannel against the pilot's SNR, the number of users and the SNR."""

import functools
from collections.abc import Iterator, Sequence

from ofdma_agents.solvers import csra, dsra, dsra_gap_bound
from ofdma_experiments.reproduce.figures import Axis, Figure, Panel, Row
from ofdma_experiments.reproduce.sampling import Sampler, averages, kappa
from ofdma_gym import Slot

_TIE = 1e-8  # bits a subchannel. CSRA counts as ahead only by more than this, since less may be rounding.


def _imperfect(slot: Slot, with_bound: bool) -> dict[str, float]:
    totals = {
        "csra": csra(slot, kappa(slot)).utility,
        "dsra": dsra(slot, kappa(slot)).utility,
        "csra_converged": csra(slot).utility,
        "dsra_converged": dsra(slot).utility,
    }
    if with_bound:
        totals["gap_bound"] = dsra_gap_bound(slot)
    per_subchannel = {name: total / slot.belief.shape[0] for name, total in totals.items()}
    return per_subchannel | ({"gap_bound_summed": totals["gap_bound"]} if with_bound else {})


def _perfect(slot: Slot) -> dict[str, float]:
    return {"csra_perfect_csi": csra(slot, kappa(slot)).utility / slot.belief.shape[0]}


def _rows(keyword: str, sampler: Sampler, points: Sequence[float], with_bound: bool = False) -> Iterator[Row]:
    perfect = None
    for point in points:
        setting = {keyword: point}
        if perfect is None or keyword != "pilot_snr_db":
            perfect = sampler.measure(_perfect, **setting | {"pilot_snr_db": None})
        samples = perfect | sampler.measure(functools.partial(_imperfect, with_bound=with_bound), **setting)
        samples["fp_rus"] = sampler.play("fp-rus", **setting)
        extremes: Row = {}
        for suffix in ("", "_converged"):
            gaps = samples[f"gap{suffix}"] = samples[f"csra{suffix}"] - samples[f"dsra{suffix}"]
            extremes |= {f"largest_gap{suffix}": gaps.max(), f"csra_ahead{suffix}": (gaps > _TIE).mean()}
        yield averages(samples) | extremes


_GOODPUT = Panel(
    "goodput per subchannel (bpcu)",
    {"csra": "CSRA", "dsra": "DSRA", "csra_perfect_csi": "CSRA with perfect CSI", "fp_rus": "FP-RUS"},
)
_GAPS = Panel(
    "gap per subchannel (bpcu)",
    {"gap_bound": "bound on DSRA's gap", "gap": "CSRA − DSRA, κ = 0.3/P", "gap_converged": "CSRA − DSRA, converged"},
    scale="log",
)

AGAINST_PILOT = Figure(
    name="fig4_pilot_snr",
    title="Figure 4: goodput against the pilot's SNR",
    axis=Axis("pilot_snr_db", "pilot SNR (dB)"),
    sweep=(-50, -40, -30, -25, -20, -15, -10, 0, 10, 20),
    quick_sweep=(-40, -10, 20),
    compute=functools.partial(_rows, "pilot_snr_db"),
    panels=(_GOODPUT,),
)
AGAINST_USERS = Figure(
    name="fig5_users",
    title="Figure 5: goodput against the number of users",
    axis=Axis("n_users", "users K"),
    sweep=(1, 2, 4, 8, 16, 24, 32),
    quick_sweep=(1, 4, 32),
    compute=functools.partial(_rows, "n_users"),
    panels=(_GOODPUT,),
)
AGAINST_SNR = Figure(
    name="fig6_snr",
    title="Figure 6: goodput against SNR, and the bound on DSRA's gap",
    axis=Axis("snr_db", "SNR (dB)"),
    sweep=(-10, 0, 10, 20, 30, 40),
    quick_sweep=(-10, 10, 30),
    compute=functools.partial(_rows, "snr_db", with_bound=True),
    panels=(_GOODPUT, _GAPS),
)
FIGURES = (AGAINST_PILOT, AGAINST_USERS, AGAINST_SNR)
