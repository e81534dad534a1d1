"""Analyses of files that a user names. Nothing is archived."""
