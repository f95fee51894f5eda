"""The command line, the runner that executes the notebooks, and the comparison of two runs."""
