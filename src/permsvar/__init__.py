"""Find what drives what in a multivariate time series."""

__version__ = "0.1.0"
