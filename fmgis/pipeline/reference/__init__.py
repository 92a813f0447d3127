"""The help on stages and dataset kinds: for the terminal, for the manual, and for editors."""
