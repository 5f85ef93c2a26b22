"""Schedulers that act on a particle filter's posterior."""

import abc
from typing import Any

import numpy as np

from ofdma_agents.base.agent import Situation
from ofdma_agents.csi.acks.codewords import codewords_in
from ofdma_agents.csi.acks.particles import ParticleFilter, as_belief, with_pilots
from ofdma_agents.csi.acks.tuned import tuned_settings
from ofdma_agents.csi.listener import Listener
from ofdma_agents.solvers.batches import in_pieces, solve
from ofdma_agents.solvers.kernels.entry import DISCRETE, EQUAL_POWER
from ofdma_gym import Slot, checks
from ofdma_gym.limits import MAX_BATCH_CELLS
from ofdma_gym.links.paper.link import PaperLink
from ofdma_gym.radio.fading import RayleighFading
from ofdma_gym.simulation.loop import Simulation

N_VALUES = 16  # of each gain, in the belief that DSRA is given


class Bayesian(Listener):
    """Its memory is the particles of the slot whose outcomes will arrive next.

    All rows of a batch use the same random numbers, so that a row's actions do not depend on the rest of its batch.
    """

    note = "It hears only what any agent does, but it knows the fading's model: the delay profile and the speed."

    def __init__(self, env: Any, seed: int = 0, threads: int = 1, *, n_particles: int = 512) -> None:
        self._n_particles = checks.integer("n_particles", n_particles, N_VALUES, 2**20)
        if n_particles % N_VALUES:
            raise ValueError(f"n_particles must be a multiple of {N_VALUES}, got {n_particles}")
        super().__init__(env, seed, threads)

    @classmethod
    def suits(cls, simulation: Simulation) -> bool:
        link = simulation.link
        return type(link) is PaperLink and isinstance(link.fading, RayleighFading) and not simulation.layout.spends

    def _prepare(self) -> None:
        fading, layout = self._simulation.link.fading, self._layout
        assert isinstance(fading, RayleighFading)
        if layout.n_subchannels * layout.n_users * self._n_particles > MAX_BATCH_CELLS:
            raise ValueError(f"subchannels × users × n_particles is past the limit of {MAX_BATCH_CELLS:,}")
        mcs = self._simulation.link.prior.model.mcs
        self._filter = ParticleFilter(fading.responses, fading.correlation, mcs, layout.n_users, self._n_particles)

    @property
    def _memory_shape(self) -> tuple[int, ...]:
        return self._filter.shape

    def _blank_memory(self) -> np.ndarray:
        return self._filter.noise(self._generator)

    def _allocate(self, situation: Situation, memory: np.ndarray) -> np.ndarray:
        codewords = codewords_in(situation, self._simulation)
        tracker, model, settings = self._filter, situation.model, self._simulation.settings
        slots_ahead = settings.csi_keywords.feedback_delay - 1  # from the memory's slot to the one that is acted on
        noise, offset = tracker.noise(self._generator), self._generator.random()
        noise_ahead = tracker.noise(self._generator) if slots_ahead else None
        order = self._generator.permutation(self._n_particles)
        all_path_gains = self._path_gains(situation)

        def allocate(row: int) -> np.ndarray:
            path_gains = all_path_gains[row]
            tracker.update(memory[row], codewords.of_row(row), path_gains, offset)
            particles = memory[row] = tracker.aged(memory[row], 1, noise)
            if noise_ahead is not None:
                particles = tracker.aged(particles, slots_ahead, noise_ahead)
            gains = tracker.gains(particles)
            if settings.csi_delay > 0:
                mean, variance = np.broadcast_arrays(model.mean[row] / path_gains, model.variance[row] / path_gains)
                gains = with_pilots(gains, mean.T, variance.T, offset)
            return self._decide(gains, path_gains, order)

        def allocate_piece(piece: slice) -> list[np.ndarray]:
            return [allocate(row) for row in range(piece.start, piece.stop)]

        return np.concatenate(in_pieces(allocate_piece, len(memory), self._threads))

    def _path_gains(self, situation: Situation) -> np.ndarray:
        """(B, K) each user's average gain."""
        model, simulation = situation.model, self._simulation
        if simulation.settings.cell_radius_m is None:
            return np.broadcast_to(simulation.link.fading.average_gain, (len(model.mean), self._layout.n_users))
        # Each episode drops the users anew. Without pilots the belief holds their averages exactly. With pilots it
        # holds only the present gains, whose mean over the band has to stand in.
        return (model.mean + model.variance).mean(axis=1)

    @abc.abstractmethod
    def _decide(self, gains: np.ndarray, path_gains: np.ndarray, order: np.ndarray) -> np.ndarray:
        """One packed allocation, for (K, N, S) equally likely relative gains. `order` shuffles the S particles."""


class ParticleDSRA(Bayesian):
    """DSRA under the posterior. It earns the most that it can in this slot, and never explores on purpose."""

    def _decide(self, gains: np.ndarray, path_gains: np.ndarray, order: np.ndarray) -> np.ndarray:
        prior = self._simulation.link.prior
        slot = Slot(as_belief(gains, path_gains, N_VALUES), prior.power, prior.mcs, prior.utility)
        return solve(slot.model, np.array([prior.power]), DISCRETE).parts[0]


class Thompson(Bayesian):
    """Draws channels from the posterior, and plays what is best on average over them, at equal power.

    Args:
        draws: how many. One is plain Thompson sampling, and more explore less. The default is the tuned number.
    """

    has_textbook_form = has_tuned_constants = True

    def __init__(
        self, env: Any, seed: int = 0, threads: int = 1, *, draws: int | None = None, n_particles: int = 512
    ) -> None:
        self._chosen = {"draws": draws}
        super().__init__(env, seed, threads, n_particles=n_particles)

    def _prepare(self) -> None:
        super()._prepare()
        draws = 1 if self.is_textbook else tuned_settings("thompson", self._simulation, self._chosen)["draws"]
        self.draws = checks.integer("draws", draws, 1, self._n_particles)

    def _decide(self, gains: np.ndarray, path_gains: np.ndarray, order: np.ndarray) -> np.ndarray:
        prior = self._simulation.link.prior
        belief = as_belief(gains[..., order[: self.draws]], path_gains, self.draws)
        slot = Slot(belief, prior.power, prior.mcs, prior.utility)
        return solve(slot.model, np.array([prior.power]), EQUAL_POWER).parts[0]
