"""The command line in a process of its own."""

import signal
import subprocess
import sys
import time

COMMAND = [sys.executable, "-m", "ofdma_experiments"]


def _heed_ctrl_c():
    """A shell's background job ignores it, and so would everything that the job starts."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def start(*words, **options):
    options |= {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "preexec_fn": _heed_ctrl_c}
    return subprocess.Popen([*COMMAND, *map(str, words)], **options)


def wait_until(condition, process=None):
    deadline = time.monotonic() + 240
    while not condition():
        assert process is None or process.poll() is None, process.communicate()
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
