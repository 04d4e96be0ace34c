"""A model of many operating points, solved and checked from its template, a window at a time."""
