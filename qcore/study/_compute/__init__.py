"""How a notebook's calls are computed: its parameters, the workers, the cache and its files."""
