"""Logging one run to MLflow, such that a slow or dead store costs neither the result nor much time."""

import json
import logging
import os
import posixpath
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Any, Self

from permsvar import __version__
from permsvar.experiments import store
from permsvar.experiments.refusals import Refusals, is_refusal
from permsvar.experiments.signals import is_kill
from permsvar.experiments.source_code import code_digest

if TYPE_CHECKING:
    from mlflow.entities import Run

log = logging.getLogger(__name__)

#: The default experiment. It alone gives way to MLflow's variables, and to a parent run's experiment.
EXPERIMENT = "permsvar"
FLUSH_SECONDS = 2.0
#: How long a run waits for the store as it starts, and again as it ends. A local file may be busy but is never down.
PATIENCE_SECONDS, LOCAL_PATIENCE_SECONDS = 20.0, 180.0
#: How long later runs of this process, such as a sweep's, leave a store alone after it failed.
REST_SECONDS = 120.0
SILENCE = "it did not answer in time"
_failed_at: dict[str, float] = {}


def _as_text(value: Any) -> str:
    """Return a parameter or a tag as text that a store can hold."""
    text = value if isinstance(value, str) else json.dumps(value)
    return text.encode(errors="backslashreplace").decode()[:6000]


class Tracker:
    """A context that is one MLflow run. It ends as FINISHED, FAILED or KILLED, by how the block ends.

    A thread writes in batches, and keeps what it could not write for its next try. No method raises for the store's
    sake: a fault is one warning, and `run_id` is None if the run could not start. The first tracker of a process
    takes up the run in MLFLOW_RUN_ID, as `mlflow.start_run` does. Without a parent, it nests under that function's run.
    """

    def __init__(
        self,
        name: str,
        *,
        experiment: str = EXPERIMENT,
        params: Mapping[str, Any] | None = None,
        tags: Mapping[str, str] | None = None,
        parent_run_id: str | None = None,
        resume_run_id: str | None = None,
        on_open: Callable[[str | None], object] = lambda run_id: None,
        enabled: bool = True,
    ) -> None:
        self.run_id: str | None = None
        #: The status to end with if the block raises nothing.
        self.status = "FINISHED"
        self._name, self._experiment, self._resume, self._enabled = name, experiment, resume_run_id, enabled
        self._on_open = on_open
        self._params, self._parent = dict(params or {}), parent_run_id
        self._tags = {**(tags or {}), "permsvar.version": __version__, "permsvar.code": code_digest()}
        self._points: deque[tuple[str, float, int, int]] = deque()
        self._logged: set[tuple[str, int]] = set()
        self._latest: dict[str, tuple[int, float]] = {}
        self._refusals = Refusals()
        #: Parameters that were given a second value, which MLflow does not allow.
        self._kept: set[str] = set()
        self._calls: deque[Callable[[], object]] = deque()
        self._files: list[tuple[Path, str | None]] = []
        self._opened, self._closing = threading.Event(), threading.Event()
        self._fault: str | None = SILENCE
        self._thread = threading.Thread(target=self._work, name="mlflow", daemon=True)

    def __enter__(self) -> Self:
        if not self._enabled:
            return self
        store.import_mlflow()
        self._uri = store.tracking_uri()
        self._patience = LOCAL_PATIENCE_SECONDS if store.database_path(self._uri) else PATIENCE_SECONDS
        if time.monotonic() < _failed_at.get(self._uri, -REST_SECONDS) + REST_SECONDS:
            return self
        self._given = os.environ.pop("MLFLOW_RUN_ID", None)
        self._parent = self._parent or store.enclosing_run_id()
        if self._parent:
            self._tags["mlflow.parentRunId"] = self._parent
        self._thread.start()
        self._opened.wait(self._patience)
        if self._fault:
            self.status = "FAILED"  # of the empty run, should the store open it late
            self._close()
            self._give_up("This run is not tracked")
        else:
            self.run_id = self._id
            self._on_open(self.run_id)
        return self

    @property
    def is_listening(self) -> bool:
        return self.run_id is not None

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        if self.run_id is None:
            return
        if error is not None:
            self.status = "KILLED" if is_kill(error) else "FAILED"
            self.set_tags({"permsvar.error": store.describe_fault(error)})
        self._close()
        deadline = time.monotonic() + self._patience
        self._thread.join(self._patience)
        self._refusals.warn()
        if self._calls or self._points:
            self._give_up("The tracked run is incomplete")
        if not self._thread.is_alive():
            self._upload(deadline)

    def client(self) -> Any:
        """Return the store's `MlflowClient`, or None if the run is not open."""
        return self._client if self.run_id else None

    def log(self, metrics: Mapping[str, float | None], step: int | None = None) -> None:
        """Add one point to each metric's curve, or without a step give its latest value. None is skipped."""
        if not self.run_id:
            return
        now = int(time.time() * 1000)
        for name, value in metrics.items():
            if value is None:
                continue
            key = self._refusals.rename(name)
            if isinstance(value, str) or abs(step or 0) >= 2**63:  # a store would fail on these, and not refuse them
                self._refusals.add(key, ValueError("a point needs a number, and a step of 64 bits"))
            elif step is None or self._is_new(key, step, value):
                self._points.append((key, float(value), now, int(step or 0)))

    def _is_new(self, key: str, step: int, value: float) -> bool:
        """Say whether a point is neither from before a resume nor the curve's last point again."""
        is_repeat = self._latest.get(key) == (step, value)
        self._latest[key] = (step, value)
        return not is_repeat and (key, step) not in self._logged

    def log_params(self, params: Mapping[str, Any]) -> None:
        """Add parameters that were not known at the start."""
        if self.run_id and params:
            self._calls.append(lambda: self._write_params(params))

    def set_tags(self, tags: Mapping[str, str]) -> None:
        if self.run_id:
            self._calls.append(lambda: self._write_tags(tags))

    def log_dataset(self, description: Mapping[str, str]) -> None:
        """Fill the Dataset column of the runs table, from the arguments of `mlflow.entities.Dataset`."""
        if self.run_id:
            self._calls.append(lambda: self._write_dataset(description))

    def log_files(self, paths: Iterable[Path], folder: str | None = None) -> None:
        """Attach files to the run as it ends, in a `folder` of its artifacts. They must stay in place until then."""
        self._files += [(path, folder) for path in paths]

    def _upload(self, deadline: float) -> None:
        """Send the files once the run has its status, and side by side, so that none holds up anything else."""
        missing = dict.fromkeys(self._files, SILENCE)

        def send(path: Path, folder: str | None) -> None:
            try:
                self._client.log_artifact(self._id, str(path), folder)
                missing[path, folder] = ""
            except Exception as error:  # stores and their drivers raise all kinds
                missing[path, folder] = store.describe_fault(error)

        threads = [threading.Thread(target=send, args=file, daemon=True) for file in missing]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join(max(deadline - time.monotonic(), 0))
        if faults := {
            posixpath.join(folder or "", path.name): fault for (path, folder), fault in missing.items() if fault
        }:
            names, reason = ", ".join(faults), next(iter(faults.values()))
            log.warning("The tracked run lacks %s (%s). The output files are not affected.", names, reason)

    def _close(self) -> None:
        self._calls.append(lambda: self._client.set_terminated(self._id, self.status))
        self._closing.set()

    def _give_up(self, consequence: str) -> None:
        _failed_at[self._uri] = time.monotonic()
        reason = self._fault or SILENCE
        log.warning("%s, as the MLflow store failed (%s). The output files are not affected.", consequence, reason)

    def _work(self) -> None:
        if opened := self._attempt(self._open):
            self._fault = None
        self._opened.set()
        if opened:
            while not self._closing.wait(FLUSH_SECONDS):
                self._flush()
            self._flush()

    def _attempt(self, action: Callable[[], object]) -> bool:
        try:
            action()
        except Exception as error:  # stores and their drivers raise all kinds
            self._fault = store.describe_fault(error)
            return False
        return True

    def _open(self) -> None:
        self._client = client = store.connect(self._uri)
        run = store.active_run(client, self._given)
        if self._given and not run:
            log.warning("MLFLOW_RUN_ID is ignored, as the store has no active run %s.", self._given)
        run = run or store.active_run(client, self._resume)
        experiment = run.info.experiment_id if run else self._experiment_id()
        store.mark_killed_runs(client, experiment)
        if self._closing.is_set():
            raise TimeoutError(SILENCE)
        tags = {**self._tags, store.PROCESS_TAG: store.process_tag()}
        self._written: dict[str, str] = dict(run.data.params) if run else {}
        if run:
            self._reopen(run, tags)
        else:
            self._id: str = client.create_run(
                experiment, tags=store.origin_tags() | tags, run_name=self._name
            ).info.run_id
        self._calls.appendleft(lambda: self._write_params(self._params))

    def _experiment_id(self) -> str:
        if self._experiment != EXPERIMENT:
            return store.experiment_id(self._client, self._experiment)
        if parent := store.active_run(self._client, self._parent):
            return parent.info.experiment_id
        return store.experiment_id(self._client, store.experiment_in_environment(self._client) or EXPERIMENT)

    def _reopen(self, run: "Run", tags: Mapping[str, str]) -> None:
        self._id = run.info.run_id
        if "permsvar.error" in run.data.tags:
            self._client.delete_tag(self._id, "permsvar.error")
        if self._id == self._resume:  # the steps since the last checkpoint are about to be repeated
            for key in run.data.metrics:
                self._logged.update((key, point.step) for point in self._client.get_metric_history(self._id, key))
        origin = {key: value for key, value in store.origin_tags().items() if key not in run.data.tags}
        self._write_tags({**origin, **tags})
        self._client.update_run(self._id, "RUNNING")

    def _write_params(self, params: Mapping[str, Any]) -> None:
        """Write those that the run lacks. MLflow refuses a whole batch if it would change one."""
        from mlflow.entities import Param

        texts = {self._refusals.rename(key): _as_text(value) for key, value in params.items()}
        new = {key: text for key, text in texts.items() if key not in self._written}
        self._write_batch("params", [Param(key, text) for key, text in new.items()])
        self._written |= new
        kept = [key for key, text in texts.items() if self._written[key] != text and key not in self._kept]
        self._kept.update(kept)
        if kept and self._id != self._resume:
            log.warning("The MLflow run keeps other values of %s than this run used.", ", ".join(kept))

    def _write_tags(self, tags: Mapping[str, str]) -> None:
        from mlflow.entities import RunTag

        self._write_batch("tags", [RunTag(key, _as_text(value)) for key, value in tags.items()])

    def _write_points(self) -> None:
        from mlflow.entities import Metric

        if batch := list(self._points.copy()):
            self._write_batch("metrics", [Metric(*point) for point in batch])
        for _ in batch:
            self._points.popleft()

    def _write_batch(self, kind: str, items: list[Any]) -> None:
        log_batch: Callable[..., object] = self._client.log_batch
        self._refusals.send(lambda part: log_batch(self._id, **{kind: part}), items)

    def _write_dataset(self, description: Mapping[str, str]) -> None:
        from mlflow.entities import Dataset, DatasetInput, InputTag

        entry = DatasetInput(Dataset(**description), [InputTag("mlflow.data.context", "training")])
        try:
            self._client.log_inputs(self._id, [entry])
        except Exception as error:  # stores and their drivers raise all kinds
            if not is_refusal(error):
                raise
            self._refusals.add(description["name"], error)

    def _flush(self) -> None:
        """Write what waits. What fails stays for the next try, and holds up nothing else."""
        calls = self._calls.copy()  # taken first, so that a run never ends ahead of its points
        self._attempt(self._write_points)
        for call in calls:
            if self._attempt(call):
                self._calls.remove(call)
