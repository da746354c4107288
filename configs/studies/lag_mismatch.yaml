# The simulation's longest lag against the model's.
version: 1
config: synthetic
set:
  data: {system: svar, n_vars: 30, n_rows: 2000, true_lag: 3, max_lag: 3, density: 0.02}
grid:
  model.method: [paper, refined]
  data.true_lag: [3, 5, 10]
  data.max_lag: [3, 5, 10]
