"""Series: reading, cleaning, windows, moments and simulators."""
