"""From raw cells to a table of named, typed columns."""
