"""From a table's time columns to an even grid of rows."""
