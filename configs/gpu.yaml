# The smooth method on the paper's largest data set, on every GPU of a machine. cluster.sbatch runs it on several.
version: 1
seed_everything: 0
data:
  name: causalriver
  subset: east_germany
  max_lag: 3
model:
  method: smooth
  restarts: 64        # shared out among the GPUs: 8 each in cluster.sbatch
trainer:
  accelerator: gpu
  devices: auto
  num_nodes: 1
  precision: 32-true  # the moments are summed in float64 whatever this says
