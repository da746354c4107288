"""What MLflow will not take. It refuses a whole batch for one bad item, which must not cost the others."""

import logging
import re
from collections.abc import Callable, Sequence
from typing import Any

from permsvar.core.words import listing
from permsvar.experiments.store import describe_fault

log = logging.getLogger(__name__)

LONGEST_NAME = 250


def is_refusal(error: Exception) -> bool:
    """Say whether the store objects to what it was sent, so that sending it again is of no use."""
    return getattr(error, "error_code", None) in ("INVALID_PARAMETER_VALUE", "BAD_REQUEST")


def valid_name(name: str) -> str:
    """Return the name as MLflow takes it: a relative path in normal form, of letters, digits and a few signs."""
    plain = re.sub(r"[^\w./ -]", "_", name)
    parts = ["_" if part in ("", ".", "..") else part for part in plain.split("/")]
    path = re.sub(r"^\.\.", "_..", "/".join(parts))
    return path if len(path) <= LONGEST_NAME else path[: LONGEST_NAME - 1] + "_"


class Refusals:
    """The names that one run had to change and the items that it had to leave out, to be told once as it ends."""

    def __init__(self) -> None:
        self._renamed: dict[str, str] = {}
        self._reasons: dict[str, str] = {}

    def rename(self, name: str) -> str:
        valid = valid_name(name)
        if valid != name:
            self._renamed[name] = valid
        return valid

    def add(self, name: str, error: Exception) -> None:
        self._reasons.setdefault(name, describe_fault(error))

    def send(self, write: Callable[[Sequence[Any]], object], items: Sequence[Any]) -> None:
        """Write MLflow's metrics, parameters or tags, and halve a refused batch until the bad ones stand alone."""
        try:
            write(items)
        except Exception as error:  # stores and their drivers raise all kinds
            if not is_refusal(error):
                raise
            if len(items) > 1:
                self.send(write, items[: len(items) // 2])
                self.send(write, items[len(items) // 2 :])
            elif items:
                self.add(items[0].key, error)

    def warn(self) -> None:
        if renamed := [f"{name!r:.60} is {valid!r:.60}" for name, valid in self._renamed.copy().items()]:
            log.warning("MLflow does not take every name, so in the tracked run %s.", listing(renamed))
        if reasons := self._reasons.copy():
            names = listing([f"{name!r:.60}" for name in reasons])
            log.warning("The tracked run lacks %s, which MLflow refused (%s).", names, next(iter(reasons.values())))
