"""Step 1: divide each measurement by its reference."""
