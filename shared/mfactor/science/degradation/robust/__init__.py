"""The fit that tells contamination from all else that changes a signal, for any surfaces and light paths."""
