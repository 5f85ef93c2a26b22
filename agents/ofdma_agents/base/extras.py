"""Optional dependencies."""

import importlib.util


def require_training(what: str) -> None:
    require(what, "train", "stable_baselines3", "torch")


def require(what: str, extra: str, *modules: str) -> None:
    for module in modules:
        if not _installed(module):
            raise ImportError(
                f'{what} needs {module}, from the {extra} extra: in the project\'s folder, run pip install ".[{extra}]"'
            )


def _installed(module: str) -> bool:
    try:
        return importlib.util.find_spec(module) is not None
    except ImportError:
        return False
