"""Metrics, tracking, sweeps and benchmark tables."""
