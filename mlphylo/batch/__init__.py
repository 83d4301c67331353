"""Many genes on an executor, with results that are saved as they come."""
