"""The fit service: Celery workers, the watch over them, and the reconciler."""
