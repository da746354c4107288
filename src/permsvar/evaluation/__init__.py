"""`permsvar benchmark`: methods × data sets × lags × seeds, each cell a process with a time limit."""
