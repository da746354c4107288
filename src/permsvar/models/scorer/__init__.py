"""The training of the pair scorer."""

from permsvar.models.scorer.module import ScorerModule

__all__ = ["ScorerModule"]
