# A small simulated river network with a known graph. It needs no data.
version: 1
seed_everything: 0
data:
  name: synthetic
  system: rivers      # or svar: a random sparse system, set by density and noise
  n_vars: 12
  n_rows: 3000
  true_lag: 3
  max_lag: 3
model:
  method: smooth      # or refined, paper, nonlinear, or a baseline's name
