"""Models of DNA, base by base."""
