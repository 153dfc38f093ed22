"""The numbers that plots and reports show."""
