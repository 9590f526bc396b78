"""The effect plugins, fitted to a series' stars: to their positions, their sizes and their fluxes."""
