"""From an order to a graph: pair statistics, selection, weights, intervals and residual checks."""
