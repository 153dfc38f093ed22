"""From draws to each feature's score, and on to each set's or window's."""
