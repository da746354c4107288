"""From a series to a problem: outliers, deterministic terms, variance weights, latent factors and lags."""
