"""Effects become standard errors, bands and tests."""
