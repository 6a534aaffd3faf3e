"""Simulation, test planning and model comparison."""
