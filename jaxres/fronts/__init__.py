"""Trade-offs between objectives: Pareto fronts of schedules, of rules and of functions."""
