"""The differentiable models, their losses and their penalties."""
