# The paper's six seeds.
version: 1
config: it_monitoring
grid:
  model.method: [paper, refined]
  data.subset: [mom1, web1]
  seed_everything: [1, 7, 42, 77, 123, 999]
