# Six noise distributions, on simulated data.
version: 1
config: synthetic
set:
  data: {system: svar, n_vars: 30, n_rows: 2000, true_lag: 3, max_lag: 3, density: 0.02}
grid:
  model.method: [paper, refined]
  data.noise: [gaussian, laplace, student_t, uniform, mixture, skewed]
  seed_everything: [0, 1]
