"""From other arrangements of a table, or of several, to a column per variable and a row per time."""
