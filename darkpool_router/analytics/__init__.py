"""From records to measures and their standard errors."""
