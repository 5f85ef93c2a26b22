"""The environments and solvers, against other software and against each other."""

import functools
import importlib
import importlib.util
import time

import gymnasium as gym
import numpy as np

from ofdma_agents import make_agent
from ofdma_agents.solvers import csra, dsra, exact_dsra
from ofdma_experiments.speed.references import cvxpy_csra, numpy_csra
from ofdma_experiments.speed.rows import Row, alone, beside, faster
from ofdma_experiments.speed.timing import CQI_ID, DEFAULT_ID, calls, episode, side_by_side, slots_of, steps
from ofdma_gym import MCSTable, SampledBelief, Slot

_KAPPA = 0.3 / 640  # the paper's


def sionna(rounds: int) -> list[Row]:
    if importlib.util.find_spec("sionna") is None:
        return [Row("Sionna SYS was not timed: it needs the `sionna` extra.")]
    import torch

    from ofdma_experiments.speed.sionna_cell import SionnaCell

    torch.set_num_threads(1)
    rows = []
    for what, n_envs, target in (("one 5G-CQI cell, a slot", 1, 25), ("64 5G-CQI cells, a slot of all", 64, 5)):
        env = gym.make(CQI_ID, reward="ack") if n_envs == 1 else gym.make_vec(CQI_ID, n_envs, reward="ack")
        ours, bare, whole = side_by_side(
            rounds,
            episode(env, make_agent("proportional-fair", env)),
            calls(SionnaCell.step, [SionnaCell(n_envs, expects=False)] * 10 * rounds),
            calls(SionnaCell.step, [SionnaCell(n_envs, expects=True)] * (10 if n_envs == 1 else 1) * rounds),
        )
        rows.append(faster(what, ours, "Sionna, without the expected reward", bare, target))
        rows.append(faster(what, ours, "Sionna, with it", whole, target))
    return rows


def environments(rounds: int) -> list[Row]:
    importlib.import_module("mobile_env")
    rival = "mobile-small-central-v0"
    single, vector, theirs = side_by_side(
        rounds,
        steps(gym.make(DEFAULT_ID), 5000),
        steps(gym.make_vec(DEFAULT_ID, 256), 100),
        steps(gym.make(rival), 200),
    )
    return [
        faster("single env, a step", single, rival, theirs),
        faster("256 envs, a slot", vector, rival, theirs),
    ]


def references(rounds: int) -> list[Row]:
    perfect, default = slots_of(rounds, pilot_snr_db=None), slots_of(20)
    optima, theirs = np.array([cvxpy_csra(slot) for slot in perfect]).T
    ours = [side_by_side(1, calls(csra, [slot] * 200)).item() for slot in perfect]
    differences = np.abs(optima / [csra(slot).utility for slot in perfect] - 1)
    table_one = functools.partial(numpy_csra, kappa=_KAPPA)
    compiled, plain = side_by_side(rounds, calls(csra, default * 20), calls(table_one, default))
    return [
        faster("`csra`, perfect CSI", ours, "Clarabel's own solve time", theirs),
        alone("their optima", [differences.max()], "apart, relative"),
        faster("`csra`, default belief", compiled, "Table I in NumPy", plain),
    ]


def solvers(rounds: int) -> list[Row]:
    default = slots_of(300)
    unequal = {"weights": np.linspace(1.25, 0.8, 16).tolist(), "path_gains_db": np.linspace(-1.5, 1.5, 16).tolist()}
    nr = "OFDMA-SRA-NR-v0"
    samples = SampledBelief(np.random.default_rng(0).exponential(size=(64, 16, 1000)))
    cases = {
        "`dsra`": calls(dsra, default),
        "`exact_dsra`, median": calls(exact_dsra, default, np.median),
        "`csra`, 16 unequal weights and variances": calls(csra, slots_of(50, DEFAULT_ID, **unequal)),
        "`csra`, pricing": calls(csra, slots_of(50, "OFDMA-SRA-Pricing-v0")),
        "`csra`, capacity": calls(csra, slots_of(50, utility="capacity")),
        "`csra`, NR": calls(csra, slots_of(30, nr)),
        "`csra`, NR with the logarithmic utility": calls(csra, slots_of(rounds + 1, nr, utility="logarithmic")),
        "`csra`, NR with the exponential utility": calls(csra, slots_of(rounds + 1, nr, utility="exponential")),
        "`csra`, NR's table on 1,000 samples of each gain": calls(csra, [Slot(samples, 640.0, MCSTable.nr())]),
    }
    base, *seconds = side_by_side(rounds, calls(csra, default), *cases.values())
    return [beside(what, one, "default `csra`", base) for what, one in zip(cases, seconds, strict=True)]


def threads(rounds: int) -> list[Row]:
    env = gym.make_vec(DEFAULT_ID, 2048)
    batch = [env.reset(seed=0)[0]]
    both = (calls(make_agent("dsra", env, threads=n).predict, batch, clock=time.perf_counter) for n in (1, 2))
    one, two = side_by_side(rounds, *both) / 2048
    return [faster("`dsra` agent on 2 threads, a slot", two, "1 thread", one)]
