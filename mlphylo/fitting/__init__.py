"""From a model and data to its maximum likelihood, described as a `Fit`."""
