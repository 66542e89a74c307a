"""What the <Dynamics> of one ComponentType says."""
