"""A step `(kind, t, k, s)` of an elimination is `y[t] -= a[k] * y[s]`, `y[t] *= a[k]` or `y[t] = 1 / y[t]`."""

SUBTRACT, SCALE, INVERT = 0, 1, 2
