"""Answer a --hyper key that an algorithm or its policy refuses with the nearest one that it takes."""

import contextlib
import inspect
import re
from collections.abc import Iterator

from ofdma_agents.storage.runs import Run
from ofdma_experiments.tasks import recipes_for
from ofdma_gym import checks

# Those that training reads itself, as training/defaults.toml describes them.
OWN_KEYS = (
    "steps",
    "n_envs",
    "most_env_steps",
    "twins",
    "episode_slots",
    "decay",
    "normalize_reward",
    "training_keywords",
    "warm_up",
    "algorithm_class",
    "vec_env_class",
)
_GIVEN_BY_US = {"self", "policy", "env", "seed", "device", "observation_space", "action_space", "lr_schedule"}


@contextlib.contextmanager
def naming_the_nearest_key(run: Run) -> Iterator[None]:
    """Only the class can tell which keys it takes, since it may pass any on, so its refusal comes first."""
    try:
        yield
    except ValueError as error:
        refused = re.search(r"refuses these settings: .* unexpected keyword argument '(.+?)'", str(error))
        if refused is None:
            raise
        from ofdma_agents.sb3.storage.classes import algorithm_class, policy_class

        if (key := refused[1]) in run.hyperparameters:
            what, known = f"setting of {run.algorithm}", [*_keywords_of(algorithm_class(run, trusted=True)), *OWN_KEYS]
        elif key in run.hyperparameters.get("policy_kwargs", {}):
            policy = policy_class(run, recipes_for(run.env_id, run.keywords).task, trusted=True)
            what, known = "key of policy_kwargs", _keywords_of(policy)
        else:
            raise
        raise ValueError(checks.unknown(what, key, [name for name in dict.fromkeys(known) if name != key])) from error


def _keywords_of(cls: type) -> list[str]:
    """Those of its constructor, and of each base class's to which it passes the rest."""
    names = []
    for base in cls.__mro__[:-1]:
        if constructor := vars(base).get("__init__"):
            signature = inspect.getfullargspec(constructor)
            names += signature.args + signature.kwonlyargs
            if signature.varkw is None:
                break
    return [name for name in names if name not in _GIVEN_BY_US and not name.startswith("_")]
