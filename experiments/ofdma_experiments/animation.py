"""An animation of an agent beside the oracle, on the same channels."""

import io
import itertools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from PIL import Image

from ofdma_agents.base.agent import Predictor
from ofdma_agents.base.envs import scoring_env, simulation_of
from ofdma_agents.base.seeds import MAX_SEED, Purpose, env_seeds
from ofdma_agents.making.names import make_agent, standard_agents
from ofdma_agents.scoring.rollouts import begin_episode, env_rollout
from ofdma_agents.scoring.scorer import episode_lengths
from ofdma_agents.scoring.scores import printable
from ofdma_agents.storage.runs import write_atomically
from ofdma_agents.tasks.catalogue import scoring_of
from ofdma_gym import checks
from ofdma_gym.envs.viewer import RENDER_FPS
from ofdma_gym.rendering.canvas import PALETTE, Canvas, font
from ofdma_gym.rendering.image import BELIEF_BOX, WIDTH

MAX_SLOTS = 500  # Pillow keeps all the frames of a GIF in memory
CAPTION_HEIGHT = 48
_NAME_SIZE = 16
_LONGEST_NAME = 200  # characters: more than fit on a line

Shot = tuple[np.ndarray, float]  # a frame, and the mean utility of the slots so far


def write_gif(
    env_id: str,
    keywords: dict[str, Any],
    agent: str,
    path: Path,
    *,
    slots: int,
    seed: int,
    trust_zip: bool,
    progress: Callable[[float], None] | None,
) -> None:
    """Write a frame for each of the first `slots` slots that `evaluate` scores. A .png gets only the last of them."""
    checks.integer("slots", slots, 1, MAX_SLOTS)
    checks.integer("seed", seed, 0, MAX_SEED)
    if path.suffix.lower() not in (".gif", ".png") or path.is_dir():
        raise ValueError(f"the output must be a file whose name ends in .gif or .png, got {printable(str(path))}")
    keywords = keywords | {"render_mode": "rgb_array"}
    with scoring_env(env_id, keywords) as left, scoring_env(env_id, keywords) as right:
        rival = standard_agents(right)[0]
        role = "strongest baseline" if rival in scoring_of(simulation_of(right)).baselines else "oracle"
        names = _shortened(printable(agent)), f"{role}: {rival}"
        films = [
            film(make_agent(name, env, seed=seed, trust_zip=trust_zip), env, slots, seed)
            for name, env in ((agent, left), (rival, right))
        ]
        path.parent.mkdir(parents=True, exist_ok=True)
        pictures = []
        for shots in zip(*films, strict=True):
            pictures.append(_side_by_side(names, shots))
            if progress:
                progress(len(pictures) / (slots + 1))
    content = io.BytesIO()
    if path.suffix.lower() == ".png":
        pictures[-1].save(content, "PNG", optimize=True)
    else:
        pictures[0].save(content, "GIF", save_all=True, append_images=pictures[1:], duration=1000 / RENDER_FPS, loop=0)
    write_atomically(path, content.getvalue())
    if progress:
        progress(1.0)


def film(agent: Predictor, env: gym.Env, slots: int, seed: int) -> Iterator[Shot]:
    """Play evaluation episodes for `slots` slots in all, and yield a shot after each."""
    return itertools.islice(_shots(agent, env, episode_lengths(env, slots), seed), slots)


def _shots(agent: Predictor, env: gym.Env, lengths: np.ndarray, seed: int) -> Iterator[Shot]:
    simulation = simulation_of(env)
    total, count = 0.0, 0
    for episode_seed, length in zip(env_seeds(Purpose.EVALUATION, seed, len(lengths)), lengths, strict=True):
        for _ in env_rollout(agent, env, simulation, begin_episode(env, simulation, episode_seed, length), length):
            total, count = total + simulation.last_played.expected.item(), count + 1
            yield np.asarray(env.render()), total / count


def _shortened(name: str) -> str:
    """As much of the name's end as fits, since that is where paths differ."""
    shown = name[-_LONGEST_NAME:]
    while font(_NAME_SIZE).getlength(shown) > BELIEF_BOX.width:
        shown = shown[1:]
    return name if shown == name else "…" + shown


def _side_by_side(names: tuple[str, str], shots: tuple[Shot, ...]) -> Image.Image:
    canvas = Canvas(2 * WIDTH, CAPTION_HEIGHT + max(len(pixels) for pixels, _ in shots))
    for left, name, (pixels, utility) in zip((0, WIDTH), names, shots, strict=True):
        canvas.write(left + BELIEF_BOX.left, 16, name, size=_NAME_SIZE)
        canvas.write(left + BELIEF_BOX.left, 40, f"mean utility so far {utility:.5g}", size=14)
        canvas.image.paste(Image.fromarray(pixels), (left, CAPTION_HEIGHT))
    palette = Image.new("P", (1, 1))  # one for all frames, so that no colour flickers
    palette.putpalette(PALETTE)
    return canvas.image.quantize(palette=palette, dither=Image.Dither.NONE)
