"""The `ofdma-gym` command. This module imports nothing heavy, so that Ctrl-C is handled from the start."""

import io
import os
import sys
from typing import Any

_INTERRUPTED = 130
_FAREWELL = "ofdma-gym: interrupted. Finished work is kept."


def main(arguments: list[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a table still prints where the encoding lacks ± or µ
    hook = sys.unraisablehook

    def leave_if_interrupted(unraisable: Any) -> None:
        # Inside a callback of numba's compiler, Python would swallow the interrupt. All files are written atomically.
        if unraisable.exc_type is KeyboardInterrupt:
            print(_FAREWELL, file=sys.stderr, flush=True)
            os._exit(_INTERRUPTED)
        hook(unraisable)

    sys.unraisablehook = leave_if_interrupted
    try:
        from ofdma_experiments.cli.app import run

        status = run(sys.argv[1:] if arguments is None else arguments)
    except KeyboardInterrupt:
        status = _INTERRUPTED
    finally:
        sys.unraisablehook = hook
    if status == _INTERRUPTED:
        print(_FAREWELL, file=sys.stderr)
    return status
