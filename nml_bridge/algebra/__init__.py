"""Facts about expressions and models: dimensions, linearity, equality and sampling."""
