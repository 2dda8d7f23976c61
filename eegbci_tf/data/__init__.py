"""Trials, and everything that produces them: data sets, files, MNE objects and the simulator."""
