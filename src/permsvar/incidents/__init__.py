"""Where an incident began: normal behaviour, the evidence of each kind of fault, and the ranking of root causes."""
