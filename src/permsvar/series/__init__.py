"""The series, its scales, gaps, windows and moments."""
