"""What is known about the instrument: its profile, its key data and its measurements."""
