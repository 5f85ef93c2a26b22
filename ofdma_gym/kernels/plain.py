"""The paper's own case, as a type: uncoded goodput under a Rician belief.

A kernel that is given a `PlainModel` is compiled without codes, quadrature or samples. It is quicker both to compile
and to run.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from numba.extending import overload

from ofdma_gym.kernels.model import GOODPUT, MCS_A, Model

F = TypeVar("F", bound=Callable[..., Any])


class PlainModel(Model):
    __slots__ = ()


def narrowed(model: Model) -> Model:
    """The same model, as a `PlainModel` if it is one."""
    is_plain = model.kind == GOODPUT and not model.samples.size and model.mcs[..., MCS_A].max() <= 1
    return (PlainModel if is_plain else Model)(*model)


def plain_or_general(plain: F, general: F) -> F:
    """A function for kernels to call, whose first argument is a model. Only the one that suits it is compiled."""

    def either(model: Model, *arguments: Any) -> Any:
        return (plain if isinstance(model, PlainModel) else general)(model, *arguments)

    if hasattr(general, "targetoptions"):  # unless numba is switched off
        options = {name: value for name, value in general.targetoptions.items() if name != "nopython"}

        @overload(either, jit_options=options, strict=False)
        def choose(model: Any, *arguments: Any) -> Any:
            chosen: Any = plain if model.instance_class is PlainModel else general
            return chosen.py_func

    return either  # type: ignore[return-value]
