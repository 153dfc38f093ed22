"""What only the comparison tests need."""
