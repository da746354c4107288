"""What every package uses: errors, atomic files, limits, wording and the surroundings of a fit."""
