"""The data directory, which is the system's only state. docs/data-directory.md describes it."""
