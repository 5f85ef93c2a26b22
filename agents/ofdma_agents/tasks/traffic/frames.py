"""The hindsight bound where only whole packets pay. docs/traffic.md has the proof.

Any prices give a cut: the packets that are finished within a span of slots, each at the least price in its window, cost
no more than those slots' dual value. A MILP picks the best set of packets that passes every cut so far. If no plan can
finish that set, the attempt yields the prices of a cut that rules it out.
"""

import numpy as np

from ofdma_agents.tasks.traffic.episode import ROUNDING, Episode, Proof
from ofdma_agents.tasks.traffic.fluid import (
    GAP,
    TINY_CELLS,
    Round,
    best_round,
    cheapest,
    service_of,
    solve_fluid,
)
from ofdma_agents.tasks.traffic.highs import milp

MOST_PACKETS = 200  # with more, packets are so small that finishing them costs little, and the bound for bits is used
_ATTEMPTS, _TINY_ATTEMPTS = 3, 50  # at a set of packets
_ATTEMPT_GAP = 4e-3
_CUT_ROUNDS = 6  # of adding the cuts that the MILP's best set breaks, before each attempt
_CUTS_A_ROUND = 25
_NODES = 200  # a limit on nodes, unlike one on time, gives the same result on any machine
_UNITS, _CUT_UNITS = 1e6, 2e4  # the MILP counts worth, and each cut's room, in whole numbers up to these
_HEADROOM = 1 + 1e-5  # a plan sends this much more than a packet's size, which covers the solver's tolerances


def solve_frames(episode: Episode) -> Proof:
    n_slots, n_users = episode.shape
    if len(episode.size) > MOST_PACKETS or not episode.oracle.search_proves:  # each cut needs a proof of its own
        return solve_fluid(episode)
    rounds = [best_round(episode, np.tile(alone, (n_slots, 1))) for alone in np.eye(n_users)]
    so_far = np.cumsum([np.zeros(n_users), *np.column_stack([one.slot_dual for one in rounds])], axis=0)
    at_most = (
        so_far[episode.end, episode.user] - so_far[episode.slot, episode.user] + ROUNDING * so_far[-1, episode.user]
    )
    possible = episode.only(episode.size <= at_most)  # the rest could not be finished even with the cell to themselves
    if not len(possible.size):
        return Proof(0.0, 0.0, np.zeros(episode.shape))

    upper, cuts = solve_fluid(possible, rounds=rounds).upper, _Cuts(possible)
    service = _best_plan(possible, rounds)
    plan, is_tiny = episode.earnings(service), service.size <= TINY_CELLS
    for attempt in range(_TINY_ATTEMPTS if is_tiny else _ATTEMPTS):
        if upper - plan <= (1e-5 if is_tiny else GAP) * upper:
            break
        if attempt:
            solve_fluid(possible.only(cuts.best_set), _ATTEMPT_GAP, rounds)
        if is_tiny or attempt == _ATTEMPTS - 1:
            other = _best_plan(possible, rounds)
            plan, service = max((plan, service), (episode.earnings(other), other), key=lambda pair: pair[0])
        tighter = cuts.bound(rounds)
        upper = min(upper, tighter) if tighter >= plan else upper  # a solver that contradicts the plan is not believed
    return Proof(upper, plan, service)


class _Cuts:
    """The MILP over which packets to finish.

    Its data are whole numbers, each rounded so as to favour the packets, with half a unit to spare on every cut. A set
    that truly passes a cut therefore passes by far more than any tolerance. The solver's bound is raised by a unit for
    each packet, which is far more than its tolerances can take off.
    """

    def __init__(self, episode: Episode) -> None:
        self._episode, self._costs, self._limits = episode, list[np.ndarray](), list[float]()
        self.best_set = np.ones(len(episode.size), bool)

    def bound(self, rounds: list[Round]) -> float:
        from scipy.optimize import Bounds, LinearConstraint

        worth, bound = self._episode.worth, np.inf
        unit = worth.max() / _UNITS
        for _ in range(_CUT_ROUNDS):
            if not self._add_broken(rounds):
                break
            result = milp(
                -np.ceil(worth / unit),
                constraints=LinearConstraint(np.array(self._costs), ub=self._limits),
                integrality=np.ones(len(worth)),
                bounds=Bounds(0, 1),
                options={"node_limit": _NODES, "mip_rel_gap": 1e-6 if len(worth) < 16 else GAP / 2},
            )
            if result.x is None or result.mip_dual_bound is None:
                break
            bound, self.best_set = min(bound, (len(worth) - result.mip_dual_bound) * unit), result.x > 0.5
        return bound

    def _add_broken(self, rounds: list[Round]) -> bool:
        """Add the cuts that the best set breaks by the widest margins: one span for each round's prices."""
        episode, broken = self._episode, []
        firsts, ends = np.unique(episode.slot), np.unique(episode.end)
        after, before = episode.slot >= firsts[:, None], episode.end <= ends[:, None]  # (spans' edges, packets)
        for priced in rounds:
            costs = episode.size * cheapest(episode, priced.prices)[episode.slot, episode.user]
            so_far = np.cumsum([0.0, *priced.slot_dual])
            limits = np.maximum(so_far[ends] - so_far[firsts, None], 0) + ROUNDING * so_far[-1] + 1e-300
            ratios = (after * costs * self.best_set) @ before.T / limits
            first, end = np.unravel_index(ratios.argmax(), ratios.shape)
            if ratios[first, end] > 1 + len(costs) / _CUT_UNITS:
                broken.append((ratios[first, end], costs * after[first] * before[end] / limits[first, end]))
        for _, shares in sorted(broken, key=lambda cut: -cut[0])[:_CUTS_A_ROUND]:
            self._costs.append(np.floor(np.minimum(shares, 2) * _CUT_UNITS))
            self._limits.append(_CUT_UNITS + 0.5)
        return bool(broken)


def _best_plan(episode: Episode, rounds: list[Round]) -> np.ndarray:
    """(T, K) goodput that finishes the best set of packets, sharing each slot among the schedules found so far."""
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint

    (n_slots, n_users), n_packets = episode.shape, len(episode.size)
    offers = np.unique(
        np.vstack([np.column_stack([np.arange(n_slots), one.goodput.round(9)]) for one in rounds]), axis=0
    )
    slots, schedules = offers[:, 0].astype(np.int64), offers[:, 1:]
    # The variables: each schedule's fraction of its slot, the share of a packet sent in each slot, and its finishing.
    packet = np.arange(n_packets).repeat(episode.end - episode.slot)
    when = np.concatenate(list(map(np.arange, episode.slot, episode.end)))
    schedule, user = np.nonzero(schedules)
    scale, sends = episode.size.max(), np.arange(len(packet))

    def matrix(values: np.ndarray, rows: np.ndarray, columns: np.ndarray, *shape: int) -> sparse.coo_array:
        return sparse.coo_array((values, (rows, columns)), shape=shape)

    cells, sizes = n_slots * n_users, _HEADROOM * episode.size[packet] / scale
    time_used = matrix(np.ones(len(slots)), slots, np.arange(len(slots)), n_slots, len(slots))
    offered = matrix(schedules[schedule, user] / scale, slots[schedule] * n_users + user, schedule, cells, len(slots))
    taken = matrix(sizes, when * n_users + episode.user[packet], sends, cells, len(sends))
    sent = matrix(np.ones(len(sends)), packet, sends, n_packets, len(sends))
    rows = sparse.bmat([[time_used, None, None], [-offered, taken, None], [None, -sent, sparse.identity(n_packets)]])
    fractional = np.zeros(len(slots) + len(sends))
    result = milp(
        np.append(fractional, -episode.worth / episode.worth.max()),
        constraints=LinearConstraint(rows, ub=np.append(np.ones(n_slots), np.zeros(cells + n_packets))),
        integrality=np.append(fractional, np.ones(n_packets)),
        bounds=Bounds(0, 1),
        options={
            "node_limit": 1 if cells > TINY_CELLS else _NODES,
            "mip_rel_gap": 5e-3 if cells > TINY_CELLS else 1e-6,
        },
    )
    if result.x is None:
        return np.zeros(episode.shape)
    return service_of(np.maximum(result.x[: len(slots)], 0), slots, schedules, n_slots)
