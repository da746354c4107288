"""What is asked of a fitted graph: effects, forecasts and decompositions. Each is a function of a `Model`."""
