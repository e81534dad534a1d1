"""Published deliveries go to other sites, and withdrawn ones are removed there."""
