"""Seeded simulators of systems whose graph is known."""
