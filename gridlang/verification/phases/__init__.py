"""A model by phase as the nodal power flow sees it, and its AC check."""
