# F1 of each lag's edges alone on MoM 1: the columns f1_lag0 to f1_lag3 of results.csv.
version: 1
config: it_monitoring
set:
  seed_everything: 42
  data.subset: mom1
grid:
  model.method: [paper, refined]
