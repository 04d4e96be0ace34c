"""The power flow of an unbalanced network, by its nodal admittances."""
