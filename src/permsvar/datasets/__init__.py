"""The benchmarks, a user's files and simulations, each as a series and its truth. No torch is imported."""
