"""Step 2: fit one day's thicknesses, by the note's method or by the optimal estimation of `science.estimation`."""
