# Trains a pair scorer on simulated systems. The same command resumes it.
# It is then calibrated on fresh ones, and on the labelled sets that PERMSVAR_DATA holds.
version: 1
seed_everything: 0
scorer:
  train: true
  systems: 20000
  epochs: 5
  networks: 6
trainer:
  gradient_clip_val: 1.0
tracking:
  experiment: permsvar-scorer
