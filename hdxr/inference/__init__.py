"""What every test shares: the design, the batch of data, the null distributions and the steps to a p-value."""
