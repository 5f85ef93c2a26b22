"""Options and envs that our own policies cannot honour."""

import warnings
from typing import Any

from ofdma_gym.simulation.observations import ObservationBox

# The options of Stable-Baselines3's policies that shape networks which are not built here.
UNUSED = (
    "net_arch",
    "activation_fn",
    "ortho_init",
    "log_std_init",
    "full_std",
    "use_expln",
    "squash_output",
    "features_extractor_class",
    "features_extractor_kwargs",
    "share_features_extractor",
)


def require_subchannel_actions(name: str, space: ObservationBox) -> None:
    if any(row.axis == "users" for row in space.rows):
        raise ValueError(
            f"{name} gives each subchannel its own MCS and power, which this link does not: use GridPolicy, or "
            "--policy grid"
        )


def without_unused(options: dict[str, Any]) -> dict[str, Any]:
    """Warns of each option that is left out."""
    if unused := [name for name in options if name in UNUSED]:
        warnings.warn(
            f"this policy builds its own networks, so {', '.join(unused)} is not used: set its width, or use "
            "MlpPolicy or a policy of your own",
            stacklevel=3,
        )
    return {name: value for name, value in options.items() if name not in unused}
