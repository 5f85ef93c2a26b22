"""The command line in a process of its own."""

import multiprocessing
import os
import signal
import subprocess
import sys
import tempfile
import time

COMMAND = [sys.executable, "-m", "ofdma_experiments"]


def _heed_ctrl_c():
    """A shell's background job ignores it, and so would everything that the job starts."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def start(*words, **options):
    options |= {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "preexec_fn": _heed_ctrl_c}
    return subprocess.Popen([*COMMAND, *map(str, words)], **options)


class Forked:
    """Like what `start` returns, but a copy of this process, which spares the seconds that importing torch takes."""

    def __init__(self, *words):
        import torch._dynamo  # noqa: F401  an optimiser imports it, and here that is done once

        self._streams = [tempfile.TemporaryFile("w+", buffering=1) for _ in range(2)]  # noqa: SIM115
        self._process = multiprocessing.get_context("fork").Process(target=self._run, args=words)
        self._process.start()

    def _run(self, *words):
        from ofdma_experiments.cli import main

        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.stdout, sys.stderr = self._streams
        sys.exit(main([str(word) for word in words]))

    @property
    def returncode(self):
        return self._process.exitcode

    def poll(self):
        return self.returncode

    def send_signal(self, number):
        os.kill(self._process.pid, number)

    def kill(self):
        self._process.kill()

    def communicate(self):
        self._process.join()
        texts = []
        for stream in self._streams:
            with stream:
                stream.seek(0)
                texts.append(stream.read())
        return texts


def wait_until(condition, process=None):
    deadline = time.monotonic() + 240
    while not condition():
        assert process is None or process.poll() is None, process.communicate()
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
