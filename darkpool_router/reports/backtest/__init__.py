"""A backtest's result and its views."""
