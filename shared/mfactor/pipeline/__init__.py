"""What joins the science to the data directory: monitors, schedule, status and the gate."""
