"""Find a user's own class or function from the text `module:name`."""

import importlib
import os
import sys
from typing import Any


def imported(what: str, reference: str) -> Any:
    """`what` says what is looked for, such as "agent". The module may lie in the current folder."""
    module_name, _, attribute = reference.partition(":")
    if not all(part.isidentifier() for part in (*module_name.split("."), attribute)):
        raise ValueError(f"the {what} {reference!r} is not of the form module:name, such as my_{what}:My{what.title()}")
    folder = os.getcwd()
    is_added = folder not in sys.path
    if is_added:
        sys.path.append(folder)  # as `python -m` would have it, but behind all that is installed
    try:
        if module_name not in sys.modules:
            importlib.invalidate_caches()
        module = importlib.import_module(module_name)
    except ImportError as error:
        raise ValueError(f"cannot import the {what} {reference}: {error}") from error
    finally:
        if is_added:
            sys.path.remove(folder)
    if not hasattr(module, attribute):
        raise ValueError(f"cannot import the {what} {reference}: the module has no {attribute!r}")
    return getattr(module, attribute)
