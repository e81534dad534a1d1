"""The running estimate: from an instrument model and recent measurements to each day's correction."""
