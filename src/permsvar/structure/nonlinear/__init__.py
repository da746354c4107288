"""The search that starts `method: nonlinear`: an order, parents and terms, from moments of basis functions."""
