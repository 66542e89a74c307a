"""What is done with the sets of `model/sets.py`: checking them, naming members, and doing without them."""
