# CausalRivers (Stein et al. 2025): discharge at river gauges in Germany, every 15 minutes.
# The files download into PERMSVAR_DATA on first use.
version: 1
seed_everything: 0
data:
  name: causalriver
  subset: flood       # or bavaria, east_germany
  max_lag: 3
model:
  method: smooth      # or refined, paper, nonlinear, or a baseline's name
