"""Monitors join the science to the archive. The services know them only through `base.Monitor`."""
