"""The model of `method: paper`."""
