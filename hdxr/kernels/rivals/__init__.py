"""What only the rival tests need."""
