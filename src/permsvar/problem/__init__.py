"""What a method is given: a series on the model's scale, a lag, and what is known of the graph."""

from permsvar.problem.problem import Problem

__all__ = ["Problem"]
