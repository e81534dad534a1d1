"""What a delivery must pass before it is published."""
