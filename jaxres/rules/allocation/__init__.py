"""From what a rule wants to every outlet's flow in one period."""
