"""Monte Carlo transfer: packets of photons that fly forward from where they are made."""
