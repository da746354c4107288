"""From a fitted structure to a graph: the refit, its covariances, the bootstrap and diagnostics."""
