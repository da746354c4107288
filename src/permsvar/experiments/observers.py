"""The observers of a run: one shows progress, and one also tracks what no Lightning logger sees."""

import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress

import numpy as np
from tqdm import tqdm

from permsvar.core.runtime import Observer
from permsvar.experiments.metrics import score_selection
from permsvar.experiments.parameters import StepLimits
from permsvar.experiments.tracking import Tracker

#: A stage that is shorter, and trains nothing, leaves no line.
BRIEF_SECONDS = 0.2
#: Seconds before a stage's first line in a log, and between its later ones.
FIRST_LINE_SECONDS, LINE_SECONDS = 2.0, 10.0


class Progress(Observer):
    """Shows a bar for each stage on a terminal. Elsewhere it prints plain lines, few enough for a log.

    `terse` prints lines for long stages only, as suits a sweep of many runs.
    """

    def __init__(self, terse: bool = False) -> None:
        self._terse = terse
        self._latest = ""
        self._depth = 0

    def log(self, metrics: Mapping[str, float], step: int = 0) -> None:
        for name, value in metrics.items():
            if name.endswith("/loss"):
                self._latest = f"loss {value:.4g}"

    @contextmanager
    def stage(self, name: str, total: int | None = None) -> Iterator[Callable[[int], object]]:
        start, self._latest = time.perf_counter(), ""
        label = "  " * self._depth + name
        self._depth += 1
        try:
            with (self._bar if sys.stderr.isatty() else self._lines)(label, total) as advance:
                yield advance
        finally:
            self._depth -= 1
        seconds = time.perf_counter() - start
        if not self._terse and (seconds >= BRIEF_SECONDS or self._latest):
            self._say(f"{label}: done in {seconds:.1f} s")
        self._latest = ""

    def _say(self, text: str) -> None:
        with suppress(OSError):  # a closed pipe must not cost the result
            tqdm.write(f"{text}, {self._latest}" if self._latest else text)
            sys.stdout.flush()

    @contextmanager
    def _bar(self, label: str, total: int | None) -> Iterator[Callable[[int], object]]:
        layout = "{l_bar}{bar}| {elapsed}<{remaining}{postfix}" if total else "{desc} ... {elapsed}"
        with tqdm(desc=label, total=total, leave=False, dynamic_ncols=True, bar_format=layout) as bar:

            def advance(done: int) -> None:
                bar.set_postfix_str(self._latest, refresh=False)
                bar.update(done)

            yield advance

    @contextmanager
    def _lines(self, label: str, total: int | None) -> Iterator[Callable[[int], object]]:
        count, start, ended = 0, time.perf_counter(), threading.Event()

        def advance(done: int) -> None:
            nonlocal count
            count += done

        def tick() -> None:
            pause = LINE_SECONDS if self._terse else FIRST_LINE_SECONDS
            while not ended.wait(pause):
                share = f"{count / total:.0%}" if total else "running"
                seconds, pause = time.perf_counter() - start, LINE_SECONDS
                self._say(f"{label}: {share} after {seconds:.0f} s")

        ticker = threading.Thread(target=tick, daemon=True)
        ticker.start()
        try:
            yield advance
        finally:
            ended.set()
            ticker.join()


class TrackedProgress(StepLimits):
    """Shows `progress`, and tracks each stage's time, curves and step limit, and with a truth its graphs' scores."""

    def __init__(self, progress: Observer, tracker: Tracker, truth: np.ndarray | None) -> None:
        super().__init__(tracker.log_params)
        self._progress = progress
        self._tracker = tracker
        self._truth = truth
        self._seconds: dict[str, float] = {}
        self.wants_graphs = truth is not None and tracker.is_listening

    @contextmanager
    def stage(self, name: str, total: int | None = None) -> Iterator[Callable[[int], object]]:
        start = time.perf_counter()
        with self._progress.stage(name, total) as advance:
            yield advance
        self._seconds[name] = self._seconds.get(name, 0.0) + time.perf_counter() - start
        self._tracker.log({f"{name}/seconds": self._seconds[name]})

    def log(self, metrics: Mapping[str, float], step: int = 0) -> None:
        self._progress.log(metrics, step)
        self._tracker.log(metrics, step)

    def graph(self, stage: str, scores: np.ndarray, selected: np.ndarray, step: int = 0) -> None:
        if self._truth is not None:
            d = len(self._truth)  # any further variables are unmeasured drivers
            found = score_selection(selected[:d, :d], self._truth)
            self._tracker.log({f"{stage}/{name}": value for name, value in found.items()}, step)
