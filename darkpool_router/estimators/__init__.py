"""From (sent, filled) to tail probabilities."""
