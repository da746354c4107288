"""A run's settings, from YAML files and flags."""
