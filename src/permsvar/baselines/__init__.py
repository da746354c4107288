"""The paper's 12 comparison methods."""
