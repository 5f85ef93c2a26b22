"""Where jobs run. Each executor yields every job with its outcome, as soon as that is known."""

import multiprocessing
import signal
from collections import deque
from collections.abc import Generator, Sequence
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any

from ofdma_experiments.benchmark.jobs import Job
from ofdma_experiments.benchmark.worker import Outcome, do_job, failed

Outcomes = Generator[tuple[Job, Outcome], None, None]


def on_processes(jobs: Sequence[Job], n_processes: int) -> Outcomes:
    """A process that dies fails its own job and is replaced. In a standard pool it would fail or hang them all."""
    context, waiting = multiprocessing.get_context("spawn"), deque(jobs)
    processes: dict[Any, BaseProcess] = {}
    working: dict[Any, Job] = {}
    try:
        while waiting or working:
            pipe: Any
            while waiting and len(working) < n_processes:
                pipe = next((pipe for pipe in processes if pipe not in working), None)
                if pipe is None:
                    pipe, far_end = context.Pipe()
                    processes[pipe] = _started(context.Process(target=_serve, args=(far_end,)))
                    far_end.close()
                working[pipe] = waiting.popleft()
                pipe.send(working[pipe])
            ready: list[Any] = wait(list(working))
            for pipe in ready:
                try:
                    outcome = pipe.recv()
                except (EOFError, OSError):
                    process = processes.pop(pipe)
                    process.join()
                    outcome = failed(f"its process ended with exit code {process.exitcode}")
                yield working.pop(pipe), outcome
    finally:
        for process in processes.values():
            process.terminate()
            process.join()


def _started(process: BaseProcess) -> BaseProcess:
    """The child inherits deafness to Ctrl-C, so that only the parent reports it, and then ends the child."""
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        process.start()
    finally:
        signal.signal(signal.SIGINT, handler)
    return process


def _serve(pipe: Connection) -> None:
    try:
        while True:
            pipe.send(do_job(pipe.recv(), {}))
    except (EOFError, BrokenPipeError):  # the parent has gone
        return


def on_cluster(jobs: Sequence[Job], address: str) -> Outcomes:
    """Dask gives the job of a worker that dies to another. Inputs travel with the job, so no disk need be shared."""
    from distributed import Client, as_completed

    with Client(address, timeout=15, set_as_default=False) as client:
        futures = {
            client.submit(
                do_job, job, {name: path.read_bytes() for name, path in job.inputs().items()}, pure=False
            ): job
            for job in jobs
        }
        for future in as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:  # it killed several workers in turn, or a worker lacks this package
                outcome = failed(f"{type(error).__name__}: {error}")
            yield futures[future], outcome
