"""What the source said, for as long as the equations still agree with it."""
