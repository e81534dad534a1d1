"""The slit function (ISRF) from solar spectra, after Hamidouche and Lichtenberg (2018)."""
