"""A data set: a checked file for each day of the mission, from the smoothed estimate."""
