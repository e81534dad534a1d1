"""What the services share: events, the broker, child processes, heartbeats, logs and metrics."""
