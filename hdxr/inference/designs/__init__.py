"""Who is compared with whom, adjusted for what, and on which scale."""
