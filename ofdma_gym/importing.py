"""Find a user's own class or function from the text `module:name`."""

import importlib
import os
import sys
from typing import Any


def imported(what: str, reference: str) -> Any:
    """`what` says what is looked for, such as "agent"."""
    module_name, _, attribute = reference.partition(":")
    if not all(part.isidentifier() for part in (*module_name.split("."), attribute)):
        raise ValueError(f"the {what} {reference!r} is not of the form module:name, such as my_{what}:My{what.title()}")
    module = module_of(what, reference)
    if not hasattr(module, attribute):
        raise ValueError(f"cannot import the {what} {reference}: the module has no {attribute!r}")
    return getattr(module, attribute)


def module_of(what: str, reference: str) -> Any:
    """The module may lie in the current folder."""
    module_name, folder = reference.partition(":")[0], os.getcwd()
    if not all(part.isidentifier() for part in module_name.split(".")):
        raise ValueError(f"the {what} {reference!r} must have the name of a module before its colon")
    is_added = folder not in sys.path
    if is_added:
        sys.path.append(folder)  # as `python -m` would have it, but behind all that is installed
    try:
        if module_name not in sys.modules:
            importlib.invalidate_caches()
        return importlib.import_module(module_name)
    except ImportError as error:
        raise ValueError(f"cannot import the {what} {reference}: {error}") from error
    finally:
        if is_added:
            sys.path.remove(folder)
