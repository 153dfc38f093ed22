"""The steps that `loci`, `segments` and `recurrence` share."""
