"""Warnings about what a source says to no effect, or to another than it seems."""
