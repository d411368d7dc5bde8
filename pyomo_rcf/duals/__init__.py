"""The methods. Each only picks multipliers, so none can be unsafe."""
