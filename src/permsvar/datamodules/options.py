"""Which data set a DataModule loads. Importing this does not import torch."""

from permsvar.datasets.options import SourceOptions

__all__ = ["SourceOptions"]
