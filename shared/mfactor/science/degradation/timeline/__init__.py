"""Step 4: interpolate and predict the thicknesses and residuals of every day, with their uncertainty."""
