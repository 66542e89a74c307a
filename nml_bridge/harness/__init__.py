"""What a simulation puts around a bare cell or part, so that another simulator can run it."""
