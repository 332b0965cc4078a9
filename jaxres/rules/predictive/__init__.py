"""The rule that plans ahead from a forecast in each period."""
