"""From simple m-factors to thicknesses and residuals on a daily grid (Bramstedt 2014, sections 3 and 4)."""
