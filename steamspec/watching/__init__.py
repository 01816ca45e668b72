"""Follows a source, and keeps its results and a checkpoint in one folder."""
