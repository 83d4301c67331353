"""What follows from a fit: errors, intervals and ancestors."""
