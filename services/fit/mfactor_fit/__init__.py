"""The fit service: Celery workers, their supervision, and the reconciler."""
