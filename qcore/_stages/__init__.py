"""What the paper's stages share, kept out of their way: checks, patterns, bookkeeping and the escape from saddles."""
