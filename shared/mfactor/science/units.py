"""Conversions between units."""

# The Julian year.
DAYS_A_YEAR = 365.25
# Leap seconds are ignored.
SECONDS_A_DAY = 86400
# Dispersion formulas take micrometres.
NM_A_UM = 1e3
# A photon's energy times its wavelength.
PHOTON_EV_NM = 1239.84
