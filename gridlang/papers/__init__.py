"""The four papers' tables and figures, from the bundled models."""
