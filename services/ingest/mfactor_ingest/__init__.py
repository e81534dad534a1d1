"""The ingest service: a file arrives, and is validated, archived and announced."""
