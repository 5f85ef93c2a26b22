"""A batch of episodes that run in step. The single and the vector environment are both thin layers over it."""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from gymnasium.error import ResetNeeded

from ofdma_gym import _checks
from ofdma_gym._beliefs import RicianBelief
from ofdma_gym._kernels.model import CAPACITY, GOODPUT, MCS, POWER, USER, Model
from ofdma_gym._kernels.slots import earnings
from ofdma_gym._limits import MAX_BATCH_CELLS, MAX_ENVS, MAX_OPTIONS
from ofdma_gym._slot import Slot
from ofdma_gym.envs import _parts
from ofdma_gym.envs._actions import Actions
from ofdma_gym.envs._observations import Layout, observe
from ofdma_gym.envs._settings import Settings
from ofdma_gym.envs._tasks import TASKS

_NO_ERROR = np.zeros((1, 1, 1))


class Played(NamedTuple):
    """A slot that has been acted on."""

    model: Model
    parts: np.ndarray  # the packed allocations
    channel: np.ndarray  # the fading's state
    expected: np.ndarray  # (B,) what reward="expected" pays


class Simulation:
    def __init__(self, settings: Settings, n_envs: int) -> None:
        self.settings, self.n_envs = settings, _checks.integer("num_envs", n_envs, 1, MAX_ENVS)
        mcs, utility = _parts.make_mcs(settings), _parts.make_utility(settings)
        source = _parts.make_source(settings, len(mcs))
        n_subchannels, n_users = shape = source.shape if source else (settings.n_subchannels, settings.n_users)
        self.fading = _parts.make_fading(settings, source)
        self._estimator = _parts.make_estimator(settings, self.fading)
        self.even_power = 10 ** (settings.snr_db / 10)
        power = n_subchannels * self.even_power
        self.task = TASKS[settings.task](settings, n_subchannels, n_users, power)
        variance_rows = 1 if self._estimator.is_flat else n_subchannels
        self.layout = Layout(
            *shape, len(mcs), variance_rows, self.task.n_state, settings.task, settings.horizon, settings.sharing
        )
        self._check_size()
        self.prior = Slot(RicianBelief(np.zeros(shape), self.fading.average_gain), power, mcs, utility)
        self._check_objective()
        self.actions = Actions(self.layout, settings.action_mode)
        weights = np.broadcast_to(self.prior._model.weights.mean(axis=(0, 1, 3)), n_users)
        self._observed_weights = weights / max(weights.max(), 1e-300)
        self._model: Model | None = None
        self.n_played = 0  # slots, in this episode
        self.last_played: Played  # it outlives a reset, for a wrapper round an environment that resets itself

    def resized(self, n_envs: int) -> "Simulation":
        """Another simulation with the same settings. No file is read and no prior is learned again."""
        other = copy.copy(self)
        other.n_envs, other._model, other.n_played = n_envs, None, 0
        other._check_size()
        other.fading, other._estimator, other.task = copy.deepcopy((self.fading, self._estimator, self.task))
        return other

    @property
    def cells_per_env(self) -> int:
        """About how many numbers each environment keeps."""
        layout, n_modes = self.layout, self.fading.mode_variance.shape[1]
        return (layout.n_subchannels + n_modes * self.settings.csi_delay) * layout.n_users + 4 * layout.n_subchannels

    def _check_size(self) -> None:
        layout = self.layout
        if self.n_envs * self.cells_per_env > MAX_BATCH_CELLS:
            raise ValueError(
                f"num_envs={self.n_envs}, each of {layout.n_subchannels} subchannels × {layout.n_users} users with "
                f"csi_delay={self.settings.csi_delay}, is past the limit of {MAX_BATCH_CELLS:,} numbers in a batch"
            )
        if (
            self.task.is_sequential
            and layout.horizon * layout.n_subchannels * layout.n_users * layout.n_mcs > MAX_OPTIONS
        ):
            raise ValueError(f"horizon × subchannels × users × MCSs is past the limit of {MAX_OPTIONS:,}")

    def _check_objective(self) -> None:
        model = self.prior._model
        if self.settings.reward == "ack" and model.kind >= CAPACITY:
            raise ValueError("reward='ack' needs a utility of goodput: a capacity has no codewords to acknowledge")
        if self.settings.task == "fair" and (model.kind != GOODPUT or (model.weights != 1).any()):
            raise ValueError("the fair task has its own objective, so it needs utility='goodput' and no weights")

    def reset(self, generators: Sequence[np.random.Generator]) -> None:
        """Start an episode in each environment. Each source of chance has its own stream, so none shifts another."""
        channels, pilots, decoders = zip(
            *(generator.bit_generator.random_raw(3).tolist() for generator in generators), strict=True
        )
        self._model, self.n_played = None, 0
        self.fading.reset([np.random.default_rng(seed) for seed in channels])
        self._estimator.reset([np.random.default_rng(seed) for seed in pilots])
        self._decoders = [np.random.default_rng(seed) for seed in decoders if self.settings.reward == "ack"]
        self.task.reset(self.n_envs)
        self._estimate()

    def advance(self) -> None:
        """Move the channel and the belief on by one slot."""
        self.fading.advance()
        self._estimate()

    def _estimate(self) -> None:
        self._model = self.believing(*self._estimator.estimate())

    def believing(self, mean: np.ndarray, variance: np.ndarray) -> Model:
        """Slots with this environment's MCS table and utility, under these beliefs."""
        return Model(self.prior._model.kind, mean, variance, *self.prior._model[3:])

    def knowing(self, channel: np.ndarray) -> Model:
        """The slots under perfect CSI, for a state of the fading."""
        return self.believing(self.fading.true_gain(channel), _NO_ERROR)

    @property
    def model(self) -> Model:
        """The slots that the next actions are for."""
        if self._model is None:
            raise ResetNeeded("call reset() first")
        return self._model

    @property
    def is_over(self) -> bool:
        return self.task.slots_left == 0

    def slot(self, index: int) -> Slot:
        model = self.model
        belief = RicianBelief(model.mean[index], model.variance[min(index, len(model.variance) - 1)])
        return Slot(belief, self.task.available[index], self.prior.mcs, self.prior.utility)

    def observe(self) -> np.ndarray:
        model = self.model
        return observe(
            self.layout, self.even_power, model.mean, model.variance, self._observed_weights, self.task.state()
        )

    def decode(self, entries: np.ndarray) -> np.ndarray:
        if self._model is None or self.is_over:
            raise ResetNeeded("no episode is under way: call reset()")
        return self.actions.decode(entries, self.task.available, self.task.slots_left)

    def step(self, entries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Play checked actions. Returns the rewards, and what reward="expected" would have paid."""
        parts, model, channel = self.decode(entries), self.model, self.fading.state
        paid = earned = earnings(model, parts)
        if self.settings.reward == "realized":
            paid = earnings(self.knowing(channel), parts)
        elif self.settings.reward == "ack":
            paid = self._acknowledged(self.knowing(channel), parts)
        expected, reward = self.task.settle(parts, earned, paid)
        self.last_played = Played(model, parts, channel, expected)
        self.n_played += 1
        self.advance()
        return reward, expected

    def _acknowledged(self, truth: Model, parts: np.ndarray) -> np.ndarray:
        """Each part's codeword is decoded or lost, and earns the utility of its full rate or of nothing."""
        users, schemes = parts[..., USER].astype(np.int64), parts[..., MCS].astype(np.int64)
        a, b, _ = np.moveaxis(truth.mcs[np.minimum(users, len(truth.mcs) - 1), schemes], -1, 0)
        error_rate = a * np.exp(-b * parts[..., POWER] * np.take_along_axis(truth.mean, users, axis=2))
        draws = np.array([generator.random(parts.shape[1:3]) for generator in self._decoders])
        # With a = b = 1 and unit gain, goodput is exactly 0 at zero power and the full rate at this one.
        outcomes = parts.copy()
        outcomes[..., POWER] = np.where(draws >= error_rate, 1e3, 0.0)
        certain = truth.mcs.copy()
        certain[..., :2] = 1.0
        return earnings(truth._replace(mean=np.ones_like(truth.mean), mcs=certain), outcomes)
