"""A fit's result and its views."""
