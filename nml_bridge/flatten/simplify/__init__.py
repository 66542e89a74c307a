"""Rewrites that make flattened equations readable."""
