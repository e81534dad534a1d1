"""The fit and the timeline of Bramstedt (2014), as the baseline."""
