"""Discrete search for a graph: the order, the parents that go with it, pruning and orientation."""
