"""The deliver service: checked deliveries on a schedule, the operator's actions, the API and the console."""
