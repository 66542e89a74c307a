"""From XML elements to a tree of instances of LEMS components."""
