"""The operator's key-data tables, and the stand-ins for those that are not supplied."""
