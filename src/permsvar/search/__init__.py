"""The discrete search over causal orders."""
