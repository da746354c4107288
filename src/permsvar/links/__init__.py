"""From a problem to the probability of each link, and to the prior that a fit uses."""
