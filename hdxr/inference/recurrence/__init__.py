"""Where one cohort gains or loses more often than chance."""
