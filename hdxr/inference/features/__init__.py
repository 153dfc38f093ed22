"""What all features of a study say together, such as a prior for their variances."""
