"""The steps from a batch of sets to a table of results."""
