"""From a series to a `Problem`: its scale, its lag, and what is known."""
