"""The long record for scientists: NetCDF, CSV and figures."""
