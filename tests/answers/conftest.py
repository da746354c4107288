"""These tests build the same small graphs that those of `permsvar.graph` read."""

from tests.graph.conftest import chain, fitted, graph, preprocess, values  # noqa: F401
