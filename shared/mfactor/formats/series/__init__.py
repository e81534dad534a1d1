"""A monitoring series as one table: a row for each time, and a column for each band or pixel."""
