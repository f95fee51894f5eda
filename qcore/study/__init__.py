"""The reproducible study: the paper's instances and figures, the cache and the notebook runner."""
