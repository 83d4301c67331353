"""Text to and from the values in `mlphylo.data`, one module for each format."""
