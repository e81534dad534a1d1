"""From the whole archive to the instrument model: search, fit and error budget."""
