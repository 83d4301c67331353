"""Arrays in, arrays out: transition probabilities, the traversal plan and the kernels."""
