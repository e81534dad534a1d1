"""The state, its priors, its course in time, and the forward model."""
