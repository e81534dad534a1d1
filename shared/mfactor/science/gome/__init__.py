"""GOME's dark signal and diffuser reflectivity, after Dehn (2003)."""
