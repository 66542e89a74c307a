"""Models and results for people to read: summaries and plots."""
