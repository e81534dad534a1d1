"""Settings, instrument profiles and key data."""
