"""An episode's bound and plan, by what it pays for."""

from ofdma_agents.tasks.traffic.episode import Episode
from ofdma_agents.tasks.traffic.fluid import solve_fluid
from ofdma_agents.tasks.traffic.frames import solve_frames


def bound_and_plan(episode: Episode, is_tight: bool) -> tuple[float, float]:
    """The bound for bits holds for whole packets too. It is quicker, and not as tight."""
    proof = solve_frames(episode) if is_tight and episode.rules.whole_packets else solve_fluid(episode)
    return proof.upper, proof.plan
