"""Putting a SLURM job back in the queue once it has stopped on SIGUSR1, which is Lightning's signal for that."""

import logging
import os
import signal
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager

log = logging.getLogger(__name__)

#: How long the other tasks stay for the first to requeue the job. `srun --kill-on-bad-exit` would cut it short.
LINGER_SECONDS = 90.0


@contextmanager
def requeueing_on_sigusr1() -> Iterator[None]:
    """In a SLURM job, let SIGUSR1 stop the block as SIGTERM does, and then requeue the job."""
    if "SLURM_JOB_ID" not in os.environ:
        yield
        return
    asked = False

    def handle(*_: object) -> None:
        nonlocal asked
        if not asked:
            asked = True
            signal.raise_signal(signal.SIGTERM)  # training has its own handler, which saves a checkpoint first

    previous = signal.signal(signal.SIGUSR1, handle)
    try:
        yield
    except BaseException:
        if asked and _rank("SLURM_PROCID"):
            time.sleep(LINGER_SECONDS)
        elif asked and not _rank("LOCAL_RANK"):
            _requeue()
        raise
    finally:
        signal.signal(signal.SIGUSR1, previous)


def _rank(variable: str) -> int:
    return int(os.environ.get(variable) or 0)


def _requeue() -> None:
    job = os.environ["SLURM_JOB_ID"]
    if array := os.environ.get("SLURM_ARRAY_JOB_ID"):
        job = f"{array}_{os.environ['SLURM_ARRAY_TASK_ID']}"
    try:
        subprocess.run(["scontrol", "requeue", job], check=True, capture_output=True, text=True, timeout=60)
    except (OSError, subprocess.SubprocessError) as error:
        reason = " ".join(str(getattr(error, "stderr", None) or error).split())
        log.warning("Could not requeue SLURM job %s (%s). Submit it again to resume.", job, reason)
    else:
        log.info("Requeued SLURM job %s on SIGUSR1. It will resume by itself.", job)
