# IT Monitoring (Aït-Bachir, Assaad et al. 2023): metrics of servers and middleware.
# The files download into PERMSVAR_DATA on first use.
version: 1
seed_everything: 0
data:
  name: it_monitoring
  subset: mom1        # or mom2, storm, web1, web2, antivirus1, antivirus2
  max_lag: 3
model:
  method: smooth      # or refined, paper, nonlinear, or a baseline's name
