"""The search for loci: `windows` lists where to look, `scan` scores them, and `events` reads the scores."""
