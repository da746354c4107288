# λ0 and λτ: together, then each alone. The refined method has `sparsity` for both.
version: 1
config: it_monitoring
set:
  seed_everything: 42
grid:
  - model.method: paper
    data.subset: &sets [mom1, web1]
    model.lambda_0+model.lambda_lag: &values [0, 0.0005, 0.001, 0.005, 0.05]
  - model.method: paper
    data.subset: *sets
    model.lambda_0: 0.001
    model.lambda_lag: *values
  - model.method: paper
    data.subset: *sets
    model.lambda_0: *values
    model.lambda_lag: 0.001
  - model.method: refined
    data.subset: *sets
    model.sparsity: [0.25, 0.5, 1, 2, 4]
