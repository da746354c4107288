"""The named statistics of each ordered pair that the scorer reads.

`views` transforms the series, `catalogue` says which statistic is taken of which view, and `table` stacks the results
in the order of `names`. The other modules each hold one family of statistics.

Series have shape (time, variable), and a pair statistic has shape (effect, cause). In formulas y is the effect, x the
cause and E the mean over time. No statistic has a unit. Constant factors, tanh and arcsinh only bring one to a size of
about 1 for the network.
"""
