"""The generalist's policy."""

from ofdma_agents.sb3.policies.priced import PricedPolicy
from ofdma_gym.kernels.model import TABULATED, Model


class GeneralistPolicy(PricedPolicy):
    """A larger `PricedPolicy`, for any MCS table and any utility that has a name."""

    default_width, default_depth = 32, 4
    meets_many_kinds = True

    def read_table(self, prior: Model) -> None:
        if prior.kind == TABULATED:
            raise ValueError(
                "the generalist cannot be told a utility function of your own: train a policy for it with "
                "PricedPolicy and Relabel, as docs/training.md shows"
            )
        super().read_table(prior)
