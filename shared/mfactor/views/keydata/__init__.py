"""What the record has told about the instrument: as plots, as words and figures, and as a page."""
