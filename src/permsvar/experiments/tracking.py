"""Logging one run to MLflow, such that a slow or dead store costs neither the result nor much time."""

import json
import logging
import re
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from types import TracebackType
from typing import Any, Self

from permsvar import __version__
from permsvar.experiments import store
from permsvar.experiments.signals import is_kill

log = logging.getLogger(__name__)

FLUSH_SECONDS = 2.0
#: How long a run waits for the store as it starts, and again as it ends. A local file may be busy but is never down.
PATIENCE_SECONDS, LOCAL_PATIENCE_SECONDS = 20.0, 180.0
#: How long later runs of this process, such as a sweep's, leave a store alone after it failed.
REST_SECONDS = 120.0
_failed_at: dict[str, float] = {}


class Tracker:
    """A context that is one MLflow run. It ends as FINISHED, FAILED or KILLED, by how the block ends.

    A thread writes in batches, and keeps what it could not write for its next try. No method raises for the store's
    sake: a fault is one warning, and `run_id` is None if the run could not start.
    """

    def __init__(
        self,
        name: str,
        *,
        experiment: str = "permsvar",
        params: Mapping[str, Any] | None = None,
        tags: Mapping[str, str] | None = None,
        parent_run_id: str | None = None,
        resume_run_id: str | None = None,
        enabled: bool = True,
    ) -> None:
        self.run_id: str | None = None
        #: The status to end with if the block raises nothing.
        self.status = "FINISHED"
        self._name, self._experiment, self._resume, self._enabled = name, experiment, resume_run_id, enabled
        self._params = {key: v if isinstance(v, str) else json.dumps(v) for key, v in (params or {}).items()}
        self._tags = {**(tags or {}), "permsvar.version": __version__}
        if parent_run_id:
            self._tags["mlflow.parentRunId"] = parent_run_id
        self._points: deque[tuple[str, float, int, int]] = deque()
        self._logged: set[tuple[str, int]] = set()
        self._calls: deque[Callable[[], object]] = deque()
        self._opened, self._closing = threading.Event(), threading.Event()
        self._fault: str | None = "it did not answer in time"
        self._thread = threading.Thread(target=self._work, name="mlflow", daemon=True)

    def __enter__(self) -> Self:
        if not self._enabled:
            return self
        store.import_mlflow()
        self._uri = store.tracking_uri()
        self._patience = LOCAL_PATIENCE_SECONDS if store.database_path(self._uri) else PATIENCE_SECONDS
        if time.monotonic() < _failed_at.get(self._uri, -REST_SECONDS) + REST_SECONDS:
            return self
        self._thread.start()
        self._opened.wait(self._patience)
        if self._fault:
            self.status = "FAILED"  # of the empty run, should the store open it late
            self._close()
            self._give_up("This run is not tracked")
        else:
            self.run_id = self._id
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        if self.run_id is None:
            return
        if error is not None:
            self.status = "KILLED" if is_kill(error) else "FAILED"
            self.set_tags({"permsvar.error": store.describe_fault(error)})
        self._close()
        self._thread.join(self._patience)
        if self._calls:
            self._give_up("The tracked run is incomplete")

    def log(self, metrics: Mapping[str, float | None], step: int = 0) -> None:
        """Add one point to each metric's curve. None is skipped."""
        if self.run_id:
            now = int(time.time() * 1000)
            for key, value in metrics.items():
                key = re.sub(r"[^\w./ -]", "_", key)
                if value is not None and (key, step) not in self._logged:
                    self._points.append((key, float(value), now, int(step)))

    def set_tags(self, tags: Mapping[str, str]) -> None:
        if self.run_id:
            self._calls.append(lambda: self._write_tags(tags))

    def log_dataset(self, name: str, fingerprint: str) -> None:
        """Fill the Dataset column of the runs table."""
        if self.run_id:
            from mlflow.entities import Dataset, DatasetInput

            entry = DatasetInput(Dataset(name, fingerprint, "code", '{"tags": {}}'))
            self._calls.append(lambda: self._client.log_inputs(self._id, [entry]))

    def log_files(self, paths: Iterable[Path]) -> None:
        """Attach files to the run. They must stay in place until it ends."""
        if self.run_id:
            for path in paths:
                self._calls.append(partial(self._client.log_artifact, self._id, str(path)))

    def _close(self) -> None:
        self._calls.append(lambda: self._client.set_terminated(self._id, self.status))
        self._closing.set()

    def _give_up(self, consequence: str) -> None:
        _failed_at[self._uri] = time.monotonic()
        reason = self._fault or "it did not answer in time"
        log.warning("%s, as the MLflow store failed (%s). The output files are not affected.", consequence, reason)

    def _work(self) -> None:
        self._attempt(self._open)
        self._opened.set()
        if self._fault:
            return
        while not self._closing.wait(FLUSH_SECONDS):
            self._attempt(self._flush)
        self._attempt(self._flush)

    def _attempt(self, action: Callable[[], None]) -> None:
        try:
            action()
            self._fault = None
        except Exception as error:  # stores and their drivers raise all kinds
            self._fault = store.describe_fault(error)

    def _open(self) -> None:
        from mlflow.entities import Param

        self._client = client = store.connect(self._uri)
        experiment = store.experiment_id(client, self._experiment)
        store.mark_killed_runs(client, experiment)
        tags = {**self._tags, store.PROCESS_TAG: store.process_tag()}
        if self._reopen():
            self._write_tags(tags)
            client.update_run(self._id, "RUNNING")
        else:
            self._id: str = client.create_run(experiment, tags=tags, run_name=self._name).info.run_id
            client.log_batch(self._id, params=[Param(key, value[:6000]) for key, value in self._params.items()])

    def _reopen(self) -> bool:
        """Take up the run to resume, if this store still has it."""
        from mlflow.exceptions import MlflowException

        if self._resume is None:
            return False
        try:
            run = self._client.get_run(self._resume)
        except MlflowException as error:
            if error.error_code == "RESOURCE_DOES_NOT_EXIST":
                return False
            raise
        if run.info.lifecycle_stage != "active":
            return False
        self._id = self._resume
        if "permsvar.error" in run.data.tags:
            self._client.delete_tag(self._id, "permsvar.error")
        for key in run.data.metrics:
            if "/" in key:  # a curve, whose steps since the last checkpoint are about to be repeated
                self._logged.update((key, point.step) for point in self._client.get_metric_history(self._id, key))
        return True

    def _write_tags(self, tags: Mapping[str, str]) -> None:
        from mlflow.entities import RunTag

        self._client.log_batch(self._id, tags=[RunTag(key, value) for key, value in tags.items()])

    def _flush(self) -> None:
        from mlflow.entities import Metric

        calls = len(self._calls)  # counted first, so that a run never ends ahead of its points
        batch = [self._points.popleft() for _ in range(len(self._points))]
        try:
            if batch:
                self._client.log_batch(self._id, metrics=[Metric(*point) for point in batch])
        except Exception:
            self._points.extendleft(reversed(batch))
            raise
        for _ in range(calls):
            self._calls[0]()
            self._calls.popleft()
