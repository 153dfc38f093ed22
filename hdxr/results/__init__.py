"""What a result holds, and how it is read, tabulated and summarized."""
