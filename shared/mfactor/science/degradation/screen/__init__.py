"""Step 3: compare each measurement with its neighbours in time, and leave out the outliers."""
