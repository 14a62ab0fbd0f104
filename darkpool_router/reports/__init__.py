"""Each job's result, with its tables, its text and its page."""
