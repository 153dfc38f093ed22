"""The data of a batch of sets, and of each set in it."""
