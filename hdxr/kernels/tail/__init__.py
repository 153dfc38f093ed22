"""P-values beyond the reach of plain draws."""
