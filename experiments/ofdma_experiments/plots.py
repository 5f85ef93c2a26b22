"""What all plots share."""

import io
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

from ofdma_agents.storage.runs import write_atomically

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"


def save_figure(figure: Figure, path: Path) -> Path:
    """With a palette, which makes the file a third of the size."""
    full, image = io.BytesIO(), io.BytesIO()
    figure.savefig(full, format="png", dpi=90, pil_kwargs={"compress_level": 0})
    Image.open(full).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(image, "PNG")
    write_atomically(path, image.getvalue())
    return path
