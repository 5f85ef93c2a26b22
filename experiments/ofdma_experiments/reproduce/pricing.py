"""Figure 7: two classes of 8 users, who pay 1 − e^(−w·g) for goodput g. Class 2 has w = 1."""

from collections.abc import Iterator, Sequence

from ofdma_agents.solvers import dsra
from ofdma_experiments.reproduce.figures import Axis, Figure, Panel, Row
from ofdma_experiments.reproduce.sampling import Sampler, averages, kappa
from ofdma_gym import Slot

_CLASS_SIZE = 8


def _revenues(slot: Slot) -> dict[str, float]:
    revenues: Row = {}
    for suffix, solution in (("", dsra(slot, kappa(slot))), ("_converged", dsra(slot))):
        first, second = slot.utility_by_user(solution.allocation).reshape(2, _CLASS_SIZE).sum(axis=1)
        revenues |= {f"total{suffix}": first + second, f"class_1{suffix}": first, f"class_2{suffix}": second}
    for_goodput = dsra(Slot(slot.belief, slot.power, slot.mcs), kappa(slot))
    return revenues | {"naive": slot.expected_utility(for_goodput.allocation)}


def _row(sampler: Sampler, weight: float, snr_db: float) -> Row:
    weights = [weight] * _CLASS_SIZE + [1.0] * _CLASS_SIZE
    return averages(sampler.measure(_revenues, utility="exponential", weights=weights, snr_db=snr_db))


def _against_weight(sampler: Sampler, weights: Sequence[float]) -> Iterator[Row]:
    return (_row(sampler, weight, snr_db=0.0) for weight in weights)


def _against_snr(sampler: Sampler, snrs_db: Sequence[float]) -> Iterator[Row]:
    return (_row(sampler, 0.85, snr_db) for snr_db in snrs_db)


_REVENUE = Panel(
    "sum utility",
    {
        "total": "DSRA, all users",
        "naive": "naive DSRA, all users",
        "class_1": "DSRA, class 1",
        "class_2": "DSRA, class 2",
    },
)

FIGURES = (
    Figure(
        name="fig7_pricing_weight",
        title="Figure 7, top: pricing against w₁, with w₂ = 1 at SNR 0 dB",
        axis=Axis("w1", "weight of class 1, w₁"),
        sweep=(0.25, 0.5, 0.75, 1, 1.25, 1.5, 2),
        quick_sweep=(0.25, 1, 2),
        compute=_against_weight,
        panels=(_REVENUE,),
    ),
    Figure(
        name="fig7_pricing_snr",
        title="Figure 7, bottom: pricing against SNR, with w₁ = 0.85 and w₂ = 1",
        axis=Axis("snr_db", "SNR (dB)"),
        sweep=(-20, -10, 0, 10, 20, 30),
        quick_sweep=(-10, 20),
        compute=_against_snr,
        panels=(_REVENUE,),
    ),
)
