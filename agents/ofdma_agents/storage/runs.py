"""The run folder: a trained policy as JSON and tensors. Reading one never unpickles, and needs no torch."""

import dataclasses
import json
import os
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy

FORMAT_VERSION = 1
RUN_FILE, POLICY_FILE, CHECKPOINT_FILE, LOG_FILE = (
    "run.json",
    "policy.safetensors",
    "checkpoint.safetensors",
    "progress.csv",
)
ALGORITHMS, POLICIES = ("ppo", "a2c", "sac", "td3", "dqn"), ("grid", "shared", "mlp")
# The policies that are built for one task, by its name and then by theirs.
OWN_POLICIES = {
    "slot": {
        "priced": "ofdma_agents.sb3.policies.priced:PricedPolicy",
        "generalist": "ofdma_agents.sb3.policies.generalist:GeneralistPolicy",
    },
    "fair": {"forecast": "ofdma_agents.sb3.policies.forecast:ForecastPolicy"},
    "traffic": {"queues": "ofdma_agents.sb3.policies.queues:QueuePolicy"},
    "feedback": {
        "belief": "ofdma_agents.sb3.policies.belief:BeliefPolicy",
        "memory": "ofdma_agents.sb3.policies.acknowledgements:FeedbackPolicy",
    },
    "cells": {
        "neighbours": "ofdma_agents.sb3.policies.neighbours:CellPolicy",
        "central": "ofdma_agents.sb3.policies.neighbours:CentralCellPolicy",
    },
}

_SAFE_PACKAGES = ("ofdma_agents", "stable_baselines3", "sb3_contrib", "torch.nn", "torch.optim")


@dataclass(frozen=True)
class Run:
    """What was trained, and how. A benchmark job's key hashes these fields, so a new setting goes in a dict."""

    env_id: str
    keywords: dict[str, Any]
    algorithm: str
    policy: str
    seed: int
    steps: int
    hyperparameters: dict[str, Any]
    command: str = ""  # it repeats the run
    versions: dict[str, str] = dataclasses.field(default_factory=dict)
    cpu_seconds: float | None = None  # None until the run has finished


def is_from_safe_package(reference: str) -> bool:
    """Whether a run may have this `module:name` imported without the user's consent."""
    return any(f"{reference.partition(':')[0]}.".startswith(f"{package}.") for package in _SAFE_PACKAGES)


def foreign_references(*values: object) -> set[str]:
    """The classes and functions that these settings name, but for those of our own libraries."""
    return {name for name in _references_in(list(values)) if not is_from_safe_package(name)}


def _references_in(value: object) -> Iterator[str]:
    """All text of the form module:name or module:ID, at any depth."""
    if isinstance(value, str):
        module, _, name = value.partition(":")
        is_name = name[:1].isidentifier() or name[:1].isalnum()  # unlike a path on a Windows drive
        yield from [value] if is_name and all(part.isidentifier() for part in module.split(".")) else []
    elif isinstance(value, dict | list):
        for part in value.values() if isinstance(value, dict) else value:
            yield from _references_in(part)


def write_atomically(path: Path, content: bytes | str) -> None:
    """After any crash, the file is either as it was or whole."""
    temporary = path.with_name(f".{path.name}.{os.getpid()}-{threading.get_ident()}.tmp")
    try:
        with temporary.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_json(path: Path, version: int, content: dict[str, Any]) -> None:
    write_atomically(path, json.dumps({"format_version": version, **content}, indent=2, allow_nan=False) + "\n")


def read_json(path: Path, version: int) -> dict[str, Any]:
    """The content that `write_json` was given."""
    try:
        content = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is damaged: it is not JSON ({error})") from None
    if not isinstance(content, dict) or "format_version" not in content:
        raise ValueError(f"{path} was not written by ofdma-gym: it has no format_version")
    if (found := content.pop("format_version")) != version:
        raise ValueError(f"{path} has format version {found!r}, and this ofdma-gym reads version {version}: upgrade it")
    return content


def write_run(folder: Path, run: Run, name: str = RUN_FILE) -> None:
    write_json(folder / name, FORMAT_VERSION, dataclasses.asdict(run))


def read_run(folder: Path) -> Run:
    path = folder / RUN_FILE
    if path.is_file() and path.stat().st_size == 0:
        raise ValueError(f"{path} is empty, so its run never started: repeat the train command, without --resume")
    if not path.is_file():
        raise ValueError(f"{folder} is not a run folder: it has no {RUN_FILE}")
    content = read_json(path, FORMAT_VERSION)
    kinds = {
        "env_id": str,
        "keywords": dict,
        "algorithm": str,
        "policy": str,
        "seed": int,
        "steps": int,
        "hyperparameters": dict,
    }
    for name, kind in kinds.items():
        if not isinstance(content.get(name), kind):
            raise ValueError(f"{path} is damaged: {name} is missing, or is not of type {kind.__name__}")
    return Run(**{field.name: content[field.name] for field in dataclasses.fields(Run) if field.name in content})


def write_tensors(path: Path, tensors: dict[str, np.ndarray], notes: dict[str, Any]) -> None:
    metadata = {"ofdma_gym": json.dumps({"format_version": FORMAT_VERSION, **notes})}
    write_atomically(path, safetensors.numpy.save(tensors, metadata))


def read_tensors(path: Path) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """The tensors and the notes that `write_tensors` was given."""
    try:
        with safetensors.safe_open(path, "numpy") as file:
            tensors = {name: file.get_tensor(name) for name in list(file.keys())}
            notes = json.loads((file.metadata() or {})["ofdma_gym"])
    except (safetensors.SafetensorError, KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {error}") from None
    if not all(np.isfinite(tensor).all() for tensor in tensors.values()):
        raise ValueError(f"{path} is damaged: it holds NaN or infinity")
    return tensors, notes
