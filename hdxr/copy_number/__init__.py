"""The analyses of copy number: `loci`, `recurrence`, `segments` and the calls of single samples."""
