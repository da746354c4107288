"""LightningDataModules for the benchmarks, a user's files and simulated data."""
