# Graph density against the penalty, on simulated data.
version: 1
config: synthetic
set:
  data: {system: svar, n_vars: 30, n_rows: 2000, true_lag: 3, max_lag: 3, density: 0.02}
grid:
  - model.method: paper
    model.lambda_0+model.lambda_lag: [0.0001, 0.001, 0.002]
    data.density: &densities [0.005, 0.01, 0.02, 0.03, 0.05, 0.08]
  - model.method: refined
    model.sparsity: [0.5, 1, 2]
    data.density: *densities
