"""Goals, trade-offs between them, and fronts."""
