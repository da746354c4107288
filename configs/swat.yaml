# SWaT: the sensors and actuators of a water treatment plant. iTrust (SUTD) gives out the file on request.
# Put it in the folder swat/ of PERMSVAR_DATA, or name it with --data.path.
version: 1
seed_everything: 0
data:
  name: swat
  max_lag: 3
model:
  method: smooth      # or refined, paper, nonlinear, or a baseline's name
