"""From mean spectra to simple m-factors (Bramstedt 2014, section 2)."""
