"""A comparison's result and its views."""
