"""From a tree of instances to equations and events."""
