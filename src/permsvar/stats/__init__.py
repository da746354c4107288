"""Statistics that know nothing of the pipeline: scores, regressions, filters and tests."""
