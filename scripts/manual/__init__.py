"""The tools that run the manual's examples, draw its pictures and build its site."""
