"""The project's own methods, each a function from a Problem to an Estimate."""
