"""From measurements to what the estimator takes: ratios to their references, and bins of those."""
