"""The learned scorer: statistics of each ordered pair, and the network that turns them into a probability."""
