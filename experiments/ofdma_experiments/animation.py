"""An animation of an agent beside the oracle, on the same channels."""

import io
import itertools
from collections.abc import Callable, Container, Iterator
from pathlib import Path
from typing import Any, NamedTuple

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
from ofdma_experiments import history
from ofdma_gym import checks
from ofdma_gym.assembly.catalogue import PRESETS
from ofdma_gym.envs.viewer import RENDER_FPS
from ofdma_gym.rendering.canvas import PALETTE, Canvas, shortened
from ofdma_gym.rendering.image import BELIEF_BOX, WIDTH

MAX_SLOTS = 500  # Pillow keeps all the frames of a GIF in memory
CAPTION_HEIGHT = 76
_TITLE_SIZE, _NAME_SIZE = 14, 16
_LAST_FRAME_MS = 3000  # long enough to read the outcome


class Shot(NamedTuple):
    """One slot of one agent."""

    pixels: np.ndarray | None  # None where the slot is not shown
    mean_utility: float  # of the slots so far
    utility: float
    goodput: np.ndarray  # each user's, expected and per subchannel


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
    every: int = 1,
    rival: str | None = None,
) -> None:
    """Play the first `slots` slots that `evaluate` scores, and draw one in `every`. A .png gets only the last."""
    checks.integer("slots", slots, 1, MAX_SLOTS)
    checks.integer("seed", seed, 0, MAX_SEED)
    checks.integer("every", every, 1, MAX_SLOTS)
    if path.suffix.lower() not in (".gif", ".png") or path.is_dir():
        raise ValueError(f"the output must be a file whose name ends in .gif or .png, got {printable(str(path))}")
    title = _title(env_id, keywords)
    keywords, shown = keywords | {"render_mode": "rgb_array"}, [*range(every - 1, slots - 1, every), slots - 1]
    with scoring_env(env_id, keywords) as left, scoring_env(env_id, keywords) as right:
        role = ""
        if rival is None:
            rival = standard_agents(right)[0]
            role = "strongest baseline: " if rival in scoring_of(simulation_of(right)).baselines else "oracle: "
        films = [
            film(make_agent(name, env, seed=seed, trust_zip=trust_zip), env, slots, seed, shown)
            for name, env in ((agent, left), (rival, right))
        ]
        path.parent.mkdir(parents=True, exist_ok=True)
        pictures, played = [], []
        for slot, shots in enumerate(zip(*films, strict=True)):
            if slot in shown:
                pictures.append(_side_by_side(title, (agent, role + rival), shots, has_history=slots > 1))
            played.append([shot._replace(pixels=None) for shot in shots])
            if progress:
                progress(len(played) / (slots + 1))
    if slots > 1:
        _add_histories(pictures, played, shown)
    content = io.BytesIO()
    if path.suffix.lower() == ".png":
        pictures[-1].save(content, "PNG", optimize=True)
    else:
        durations = [*[1000 / RENDER_FPS] * (len(pictures) - 1), _LAST_FRAME_MS]
        pictures[0].save(content, "GIF", save_all=True, append_images=pictures[1:], duration=durations, loop=0)
    write_atomically(path, content.getvalue())
    if progress:
        progress(1.0)


def _title(env_id: str, keywords: dict[str, Any]) -> str:
    """An ID's own description may not hold under other keywords, so those are given in its place."""
    about = ", ".join(f"{name}={value}" for name, value in keywords.items())
    if not about and env_id in PRESETS:
        about = PRESETS[env_id].about
    return f"Two agents on the same channels of {env_id}" + (f": {about}" if about else "")


def film(agent: Predictor, env: gym.Env, slots: int, seed: int, shown: Container[int]) -> Iterator[Shot]:
    """Play evaluation episodes for `slots` slots in all, and yield a shot after each."""
    return itertools.islice(_shots(agent, env, episode_lengths(env, slots), seed, shown), slots)


def _shots(agent: Predictor, env: gym.Env, lengths: np.ndarray, seed: int, shown: Container[int]) -> Iterator[Shot]:
    simulation = simulation_of(env)
    total, count = 0.0, 0
    for episode_seed, length in zip(env_seeds(Purpose.EVALUATION, seed, len(lengths)), lengths, strict=True):
        for _ in env_rollout(agent, env, simulation, begin_episode(env, simulation, episode_seed, length), length):
            played, pixels = simulation.last_played, np.asarray(env.render()) if count in shown else None
            total, count = total + played.expected.item(), count + 1
            goodput = simulation.link.goodput(played.slots, played.parts)[0] / simulation.layout.n_subchannels
            yield Shot(pixels, total / count, played.expected.item(), goodput)


def _side_by_side(title: str, names: tuple[str, str], shots: tuple[Shot, ...], has_history: bool) -> Image.Image:
    """With room at the foot for the histories, whose scales are not known until the last slot."""
    frames = [Image.fromarray(np.asarray(shot.pixels)) for shot in shots]
    canvas = Canvas(2 * WIDTH, CAPTION_HEIGHT + max(one.height for one in frames) + history.HEIGHT * has_history)
    margin = BELIEF_BOX.left
    canvas.write(margin, 11, shortened(printable(title), _TITLE_SIZE, 2 * (WIDTH - margin)), size=_TITLE_SIZE)
    for left, name, shot, frame in zip((0, WIDTH), names, shots, frames, strict=True):
        name = shortened(printable(name), _NAME_SIZE, BELIEF_BOX.width, keep_end=True)  # where paths differ
        canvas.write(left + margin, 35, name, size=_NAME_SIZE)
        canvas.write(left + margin, 66, f"mean utility so far {shot.mean_utility:.5g}", size=14)
        canvas.image.paste(frame, (left, CAPTION_HEIGHT))
    return _in_palette(canvas.image)


def _add_histories(pictures: list[Image.Image], played: list[list[Shot]], shown: list[int]) -> None:
    ours, theirs = (
        history.History(np.array([shot.utility for shot in side]), np.array([shot.goodput for shot in side]))
        for side in zip(*played, strict=True)
    )
    for picture, slot in zip(pictures, shown, strict=True):
        for left, sides in ((0, (ours, theirs)), (WIDTH, (theirs, ours))):
            picture.paste(_in_palette(history.strip(*sides, slot)), (left, picture.height - history.HEIGHT))


def _in_palette(image: Image.Image) -> Image.Image:
    palette = Image.new("P", (1, 1))  # one for all frames, so that no colour flickers
    palette.putpalette(PALETTE)
    return image.quantize(palette=palette, dither=Image.Dither.NONE)
