"""A parent order's life, as a state machine with no framework in it."""
