"""The networks of `method: nonlinear`."""
