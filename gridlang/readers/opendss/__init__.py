"""OpenDSS feeders. Its own engine reads a filtered copy of the script, in a process of its own."""
