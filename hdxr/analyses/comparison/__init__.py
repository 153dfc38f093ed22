"""Who is compared: from groups, a formula or survival to the samples and their design."""
