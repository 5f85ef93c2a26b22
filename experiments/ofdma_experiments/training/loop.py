"""Train a run into its folder, with a learning curve and checkpoints."""

import dataclasses
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from threadpoolctl import threadpool_limits

from ofdma_agents import make_agent
from ofdma_agents.base.envs import simulation_of
from ofdma_agents.sb3.storage.building import build
from ofdma_agents.sb3.storage.loading import PolicyAgent
from ofdma_agents.sb3.storage.views import view_of
from ofdma_agents.storage import runs
from ofdma_agents.storage.runs import Run
from ofdma_experiments.catalogue import classic_rule
from ofdma_experiments.tables import as_csv
from ofdma_experiments.tasks import recipes_for
from ofdma_experiments.training import model as models
from ofdma_experiments.training.folders import check_free, fresh_folder, locked
from ofdma_experiments.training.plan import package_versions
from ofdma_experiments.training.warm_up import WarmUp

_CHECKPOINT_SECONDS = 30.0


def train(
    run: Run,
    folder: Path | str,
    *,
    resume: bool = False,
    overwrite: bool = False,
    tensorboard: bool = False,
    progress: Callable[[float, str], None] | None = None,
    on_start: Callable[[], None] | None = None,
) -> Path:
    """Train into `folder`, or if that is text, into a new one under runs/ with such a name. Returns the folder.

    An earlier run in it is continued from its last checkpoint, replaced, or else an error. `on_start` is called
    once the settings and the folder have been accepted. `progress` gets the fraction done, and the latest validation
    score beside a classic rule's.
    """
    torch.set_num_threads(1)  # the networks are too small to gain from more, and results then depend on no core count
    with threadpool_limits(1):
        model, notes = _restored(run, Path(folder) / runs.CHECKPOINT_FILE) if resume else (build(run, 0), {})
        recorder, warm_up = _Recorder(model, run, notes, progress), WarmUp(model, run)

        # Nothing on disk is touched until all settings have been accepted.
        recorder.folder = folder = fresh_folder(folder) if isinstance(folder, str) else folder
        with locked(folder):
            check_free(folder, overwrite or resume)
            run = dataclasses.replace(run, versions=package_versions(), cpu_seconds=None)
            _begin(run, folder, resume)
            if on_start:
                on_start()
            formats = [TensorBoardOutputFormat(str(folder / "tensorboard"))] if tensorboard else []
            model.set_logger(Logger(None, [*formats]))
            try:
                steps_left = run.steps - model.num_timesteps
                model.learn(steps_left, [recorder, warm_up], log_interval=None, reset_num_timesteps=False)  # type: ignore[arg-type]
                recorder.log()
            finally:
                model.logger.close()
            n_mcs = simulation_of(model.env).layout.n_mcs
            runs.write_tensors(folder / runs.POLICY_FILE, models.policy_tensors(model), {"n_mcs": n_mcs})
            runs.write_run(folder, dataclasses.replace(run, cpu_seconds=round(recorder.cpu_seconds, 1)))
            (folder / runs.CHECKPOINT_FILE).unlink(missing_ok=True)
    return folder


def _restored(run: Run, checkpoint: Path) -> tuple[BaseAlgorithm, dict[str, Any]]:
    """The model as the checkpoint has it, if there is one, and the checkpoint's notes."""
    if not checkpoint.exists():
        return build(run, 0), {}
    tensors, notes = runs.read_tensors(checkpoint)
    model = build(run, notes["steps"])
    models.restore(model, tensors)
    model.num_timesteps = notes["steps"]
    if isinstance(model, OffPolicyAlgorithm):  # the replay buffer is not stored, so it is filled again
        model.learning_starts += model.num_timesteps
    return model, notes


def _begin(run: Run, folder: Path, resume: bool) -> None:
    """The new description is written before an old run is deleted, so that a full disk loses nothing."""
    waiting = f".{runs.RUN_FILE}.new.tmp"
    runs.write_run(folder, run, waiting)
    if not resume:
        for name in (runs.POLICY_FILE, runs.CHECKPOINT_FILE, runs.LOG_FILE):
            (folder / name).unlink(missing_ok=True)
    (folder / waiting).replace(folder / runs.RUN_FILE)


class _Recorder(BaseCallback):
    """Between rollouts, scores the policy on validation episodes and writes a checkpoint."""

    folder: Path

    def __init__(
        self,
        model: BaseAlgorithm,
        run: Run,
        notes: dict[str, Any],
        progress: Callable[[float, str], None] | None,
    ) -> None:
        super().__init__()
        self.model, self._run, self._progress = model, run, progress
        env = gym.make(run.env_id, disable_env_checker=True, **run.keywords)
        self._validation = recipes_for(run.env_id, run.keywords).validation
        self._scorer = models.validation(env)
        self._agent = PolicyAgent(env, model.policy, view_of(run, simulation_of(env)))
        self._rows: list[dict[str, float]] = notes.get("rows", [])
        self._cpu_origin = time.process_time() - notes.get("cpu_seconds", 0.0)
        self._saved_at = time.monotonic()
        if progress:
            rule = classic_rule(env)
            self._rival = f"{rule} {self._scorer.mean(self._scorer.play(make_agent(rule, env)).utility):.4g}"

    @property
    def cpu_seconds(self) -> float:
        return time.process_time() - self._cpu_origin

    def _on_rollout_start(self) -> None:
        steps = self.model.num_timesteps
        is_due = not self._rows or steps - self._rows[-1]["steps"] >= self._run.steps / self._validation["points"]
        if is_due:
            self.log()
        if is_due or time.monotonic() - self._saved_at > _CHECKPOINT_SECONDS:
            notes = {"steps": steps, "cpu_seconds": self.cpu_seconds, "rows": self._rows}
            models.save_checkpoint(self.folder / runs.CHECKPOINT_FILE, self.model, notes)
            self._saved_at = time.monotonic()

    def _on_step(self) -> bool:
        if self._progress:
            self._progress(
                self.model.num_timesteps / self._run.steps, f"score {self._rows[-1]['utility']:.4g}, {self._rival}"
            )
        return True

    def log(self) -> None:
        if not all(np.isfinite(tensor).all() for tensor in models.policy_tensors(self.model).values()):
            raise ValueError(f"training diverged by step {self.model.num_timesteps}: try a lower learning_rate")
        scorer = self._scorer
        utility = scorer.mean(scorer.play(self._agent).utility)
        row = {"steps": self.model.num_timesteps, "cpu_seconds": round(self.cpu_seconds, 1), "utility": utility}
        if self._validation["bounds"] and scorer.bound is not None:
            row |= {"regret": scorer.bound - utility, "bound": scorer.bound}
            if scorer.perfect_csi_bound is not None:
                row["perfect_csi_bound"] = scorer.perfect_csi_bound
        row["equal_power"] = scorer.mean(scorer.equal_power.utility)
        self._rows.append(row)
        runs.write_atomically(self.folder / runs.LOG_FILE, as_csv(self._rows))
        for name in row.keys() & {"utility", "regret"}:
            self.model.logger.record(f"validation/{name}", row[name])
        self.model.logger.dump(self.model.num_timesteps)
