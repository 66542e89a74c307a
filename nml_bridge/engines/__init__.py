"""Other people's simulators, run on our models and on their sources."""
