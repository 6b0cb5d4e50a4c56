"""One time step: its stages, the order in which integrators take them, and radial bands."""
