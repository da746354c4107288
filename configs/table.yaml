# Your own files: permsvar train --config table --data.path plant.csv [--data.truth edges.csv]
version: 1
seed_everything: 0
data:
  name: table
  path: null          # a file, or a list of files that are recordings of one system
  truth: null         # optional: cause,effect pairs to score against
  max_lag: 3          # or auto
model:
  method: refined     # or smooth, paper, nonlinear, or a baseline's name
knowledge:
  forbid: []          # such as [[flow, rain]]: flow does not drive rain
  require: []         # such as [[rain, flow, 1]]: rain drives flow one row later
