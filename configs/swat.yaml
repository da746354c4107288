# SWaT: the sensors and actuators of a water treatment plant. iTrust (SUTD) gives out the file on request.
# Put it in the folder swat/ of PERMSVAR_DATA, or name it with --data.path.
version: 1
seed_everything: 0
data:
  name: swat
  max_lag: 3
model:
  method: refined     # or paper, nonlinear, or a baseline's name
  polish_steps: 20    # refined: steps of Lightning training after the search
