"""The grid policy's networks. No weight belongs to one user or subchannel. Arrays are laid out as in inputs.py."""

from typing import NamedTuple

import torch
from torch import nn
from torch.nn.functional import silu, softplus, softsign

from ofdma_agents.sb3.policies.grid.inputs import LEAD, STRENGTH
from ofdma_agents.sb3.policies.shared.networks import Dense
from ofdma_gym.simulation.action_format import STEPS
from ofdma_gym.simulation.observations import Row

_PACE = 3.0  # temperatures must travel further than other weights, so they take steps this much longer
_WHOLE_SLOT_PACE = 0.3  # an entry for the whole slot, such as its spending, overshoots at the usual pace
_FIRST_PULL = 4.0  # what having the whole band adds to a user's score, before training
_EDGE = 6.0  # how steeply a user's score falls, in the log of its share, once it has enough
_NONE_BELOW = 3.0  # how far the score of an idle subchannel starts below the users'
_MOST_FOCUS = 1.5  # in nats, how far a bell may narrow or widen. At its narrowest it still tries its neighbours.
_CRITIC_PACE = 4.0  # a critic that lags behind the policy biases what it learns


class Grid(NamedTuple):
    """What the trunk makes of an observation."""

    place: torch.Tensor  # (·, K, N, CB) the places' features
    merit: torch.Tensor  # (1, K, N, CB)
    user: torch.Tensor  # (·, K, CB) the users' features, and their hidden state
    scores: torch.Tensor  # (K | K + 1, N, CB) logits of each subchannel's user, with none last
    by_count: torch.Tensor  # (K | K + 1, N, CB) what is added to a user's score once it has 0, 1, ... subchannels
    share: torch.Tensor  # (1, K, CB) of the subchannels, that each user would get by its first scores
    level: torch.Tensor | None = None  # (N, CB) round which a subchannel's amounts are drawn, if cells agreed on one


def log_softmax(logits: torch.Tensor) -> torch.Tensor:
    """Over the first axis. Probabilities under e^(−30) would make denormal gradients, which slow a CPU."""
    logits = (logits - logits.detach().amax(dim=0)).clamp(min=-30)
    return logits - logits.exp().sum(dim=0).log()


class Trunk(nn.Module):
    """A user's score on a subchannel is its priority, plus its keenness × the merit of that place.

    It is worked out twice. The second time, each user knows the share and the merit that the first would bring it.
    """

    def __init__(self, n_place: int, n_user: int, width: int, may_idle: bool) -> None:
        super().__init__()
        wide = 2 * width
        self.n_place, self.n_user = n_place + 1, n_user + wide
        self.embed, self.own, self.others = Dense(n_user, wide), Dense(wide, wide), Dense(2 * wide, wide)
        narrow = min(n_place, width)  # there are many places, so this layer is most of the work
        self.place, self.from_user = Dense(n_place, narrow), Dense(wide, narrow)
        self.merit, self.merit_skip = Dense(narrow, 1, is_output=True), Dense(n_place, 1, is_output=True)
        self.merit_skip.weight.data[0, [LEAD, STRENGTH]] = 0.7  # it starts with a liking for strong channels
        self.first = Dense(self.n_user, 2, is_output=True)
        self.again, self.rivals = Dense(wide + 2, wide), Dense(wide, wide)
        self.second = Dense(wide, 2, is_output=True)
        self.turns = Dense(self.n_user, 2, is_output=True)
        self.idle = Dense(n_place, 1, is_output=True) if may_idle else None
        self.sharpness = nn.Parameter(torch.zeros(()))

    def forward(self, place: torch.Tensor, user: torch.Tensor) -> Grid:
        hidden = silu(self.embed(user))
        pooled = torch.cat([hidden.mean(dim=1, keepdim=True), hidden.amax(dim=1, keepdim=True)])
        hidden = hidden + silu(self.own(hidden) + self.others(pooled))
        merit = self.merit(torch.relu(self.place(place) + self.from_user(hidden)[:, :, None])) + self.merit_skip(place)

        terms = self.first(torch.cat([user, hidden]))
        chances = log_softmax(self._scores(terms, merit)).exp()[None]
        share = chances.mean(dim=2)
        gained = (chances * merit).mean(dim=2) / (share + 0.02)
        rivals = self.rivals((share * hidden).sum(dim=1, keepdim=True))
        hidden = silu(self.again(torch.cat([hidden, 4 * share, gained])) + rivals)

        scores = self._scores(terms + self.second(hidden), merit)
        user = torch.cat([user, hidden])
        by_count = self._by_count(user, place.shape[2])
        if self.idle is not None:
            lead = _PACE * self.idle(place.mean(dim=1)) - _NONE_BELOW
            scores = torch.cat([scores, scores.mean(dim=0, keepdim=True) + lead])
            by_count = torch.cat([by_count, torch.zeros_like(lead)])
        return Grid(place, merit, user, scores, by_count, share)

    def _by_count(self, user: torch.Tensor, n_subchannels: int) -> torch.Tensor:
        """A pull toward a user that already has subchannels, and a push once it has as many as it can use.

        The pull is there from the start, so that exploration tries whole slots for one user, and not only mixtures.
        """
        pull, room = self.turns(user)[:, :, None]
        taken = torch.arange(n_subchannels, device=user.device)[:, None] / n_subchannels
        excess = softplus(_EDGE * ((taken + 0.5 / n_subchannels).log() - room))
        return (_FIRST_PULL + pull) * taken.sqrt() - self._sharpness() * excess

    def _sharpness(self) -> torch.Tensor:
        return (_PACE * self.sharpness).clamp(max=7).exp()

    def _scores(self, terms: torch.Tensor, merit: torch.Tensor) -> torch.Tensor:
        priority, keenness = terms[:, :, None]
        sharpness = self._sharpness()
        return torch.addcmul(sharpness * priority, sharpness * (keenness / 2).clamp(-3, 3).exp(), merit[0])


class Summary(nn.Module):
    """Once subchannels have their users: the features from which an entry of a subchannel, a user or the slot is drawn.

    Attributes:
        sizes: how many features each of those has.
    """

    def __init__(self, n_place: int, n_user: int, width: int, axes: set[str | None]) -> None:
        super().__init__()
        self._axes = axes
        self.embed, self.from_user = Dense(n_place, width), Dense(n_user, width)
        n_chosen = n_place + width
        sizes = {
            "subchannels": n_chosen + n_user + 1 + width,
            "users": n_chosen + n_user + 2,
            None: n_chosen + n_user,
        }
        self.sizes: dict[str | None, int] = {axis: sizes[axis] for axis in axes}

    def forward(self, grid: Grid, user: torch.Tensor, owns: torch.Tensor) -> dict[str | None, torch.Tensor]:
        """`user` (N, CB) is each subchannel's, and `owns` (K, N, CB) the same as ones and zeros."""
        user, count = user.clamp(max=len(owns) - 1)[None, None], owns.sum(dim=1)[None]
        share = count / owns.shape[1]

        def of_its_user(features: torch.Tensor) -> torch.Tensor:
            return features.gather(1, user[0].expand(len(features), -1, -1))

        place = torch.cat([one.gather(1, user.expand(len(one), -1, -1, -1))[:, 0] for one in (grid.place, grid.merit)])
        hidden = silu(self.embed(place) + of_its_user(self.from_user(grid.user)))
        chosen, found = torch.cat([place, hidden]), dict[str | None, torch.Tensor]()
        if "subchannels" in self._axes:
            in_cell = hidden.mean(dim=1, keepdim=True).expand_as(hidden)
            own = of_its_user(torch.cat([grid.user, share]))
            found["subchannels"] = torch.cat([chosen, own, in_cell])
        if "users" in self._axes:
            totals = count.new_zeros(len(chosen), *count.shape[1:])
            totals = totals.scatter_add(1, user[0].expand_as(chosen), chosen * owns.sum(dim=0))
            some = count.clamp(min=1)
            found["users"] = torch.cat([totals / some, grid.user, 2 * share, 1 / some])
        if None in self._axes:
            found[None] = torch.cat([chosen.mean(dim=1, keepdim=True), grid.user.mean(dim=1, keepdim=True)])
        return found


class Bell(nn.Module):
    """A bell curve over the ordered choices of a row, such as MCSs or steps of power, so neighbours teach each other.

    A choice starts low, where something gets through, and rises with the strength. An amount starts in the middle.
    """

    def __init__(self, n_features: int, width: int, row: Row) -> None:
        super().__init__()
        self._n_choices, self._start = row.choices or STEPS + 1, 0.25 if row.choices else 0.5
        self._is_share = row.axis is not None and not row.choices
        self._pace = 1.0 if row.axis else _WHOLE_SLOT_PACE
        self.hidden, self.out = Dense(n_features, 2 * width), Dense(2 * width, 2, is_output=True)
        self.skip = Dense(n_features, 1, is_output=True)
        self.skip.weight.data[0, STRENGTH] = float(row.choices > 0)
        self.sharpness = nn.Parameter(torch.zeros(()))

    def forward(self, features: torch.Tensor, level: torch.Tensor | None) -> tuple[torch.Tensor, torch.Tensor]:
        """The logits (choices, ·, CB), and the index at which they peak. `level` is the grid's."""
        count = self._n_choices
        start: float | torch.Tensor = self._start
        shift, focus = self._pace * self.out(silu(self.hidden(features)))
        shift = shift + self._pace * self.skip(features)[0]
        if self._is_share and level is not None:
            start = level
        elif self._is_share:  # only their ratios count, so all would drift to the top, where there is least noise
            shift = shift - shift.mean(dim=0)
        centre = _near_choices((count - 1) * start + count / 8 * shift, count)
        focus = _MOST_FOCUS * ((_PACE * self.sharpness + focus / 2) / _MOST_FOCUS).tanh()
        precision = 7 / count * focus.exp()
        distance = torch.arange(count, device=centre.device)[:, None, None] - centre
        return -(precision * distance).square(), centre


def _near_choices(centre: torch.Tensor, count: int) -> torch.Tensor:
    """Squeezes a centre that is outside the choices to within half a step of them, where two are still drawn.

    A clamp would stop the gradient that brings it back. Passing the gradient straight through one is worse: places that
    want the lowest choice then push for ever, and drag all others there by the weights that they share.
    """
    within = centre.clamp(0, count - 1)
    return within + softsign(2 * (centre - within)) / 2


class Critic(nn.Module):
    """A state's value is a sum over users: what each has in store, and what its share of this slot will bring.

    It reads what the actor has worked out, and sends no gradient back.
    """

    def __init__(self, n_user: int, width: int, n_cells: int) -> None:
        super().__init__()
        self._n_cells = n_cells
        wide = 2 * width
        self.embed, self.own, self.others = Dense(n_user + 1, wide), Dense(wide, width), Dense(wide, width)
        self.out = Dense(width + n_user + 1, 3, is_output=True)

    def forward(self, user: torch.Tensor, share: torch.Tensor) -> torch.Tensor:
        features = torch.cat([user, 4 * share.detach()])
        hidden = silu(self.embed(features))
        hidden = silu(self.own(hidden) + self.others(hidden.mean(dim=1, keepdim=True)))
        stored, brought, log_scale = _CRITIC_PACE * self.out(torch.cat([hidden, features]))
        values = (stored / len(stored) + share[0].detach() * brought) * (log_scale / 2).clamp(-6, 6).exp()
        return values.sum(dim=0).unflatten(0, (self._n_cells, -1)).mean(dim=0)[:, None]
