"""The steps of one call. Users call the modules one level up."""
