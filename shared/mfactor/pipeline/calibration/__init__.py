"""Key data from the whole record: fitting, offering, accepting and reverting an instrument model."""
