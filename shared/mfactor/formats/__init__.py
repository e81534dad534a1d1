"""Readers and writers of the files that users bring and take. A format is told by its content."""
