"""Threads, memory, logging and compilation: how work runs, not what it is."""
