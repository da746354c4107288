# The paper method's pruning threshold, and the refined method's one such setting.
version: 1
config: it_monitoring
set:
  seed_everything: 42
grid:
  - model.method: paper
    data.subset: [mom1, web1]
    model.threshold: [0.001, 0.002, 0.005, 0.007, 0.01, 0.02, 0.05, 0.07, 0.1, 0.5, 0.7]
  - model.method: paper
    data.subset: [antivirus1, antivirus2]
    model.threshold: [0.01, 0.05, 0.1, 0.15]
  - model.method: refined
    data.subset: [mom1, web1, antivirus1, antivirus2]
    model.sparsity: [0.25, 0.5, 1, 2, 4]
