# The paper's six seeds.
version: 1
config: it_monitoring
set:
  model.polish_steps: 0
grid:
  model.method: [paper, refined]
  data.subset: [mom1, web1]
  seed_everything: [1, 7, 42, 77, 123, 999]
