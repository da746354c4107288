"""The named statistics of each ordered pair that the scorer reads."""
