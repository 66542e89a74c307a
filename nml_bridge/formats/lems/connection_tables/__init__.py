"""A network's connections and inputs as columns of numbers, so that millions of them are no elements."""
