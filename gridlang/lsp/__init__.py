"""The language server. It builds no rows and never solves."""
