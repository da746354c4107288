"""A problem's equations for given parents: their score, moments on observed rows, residuals and residual checks."""
