"""Seeded simulators. They share the library's physics, so they exercise it and cannot prove it."""
