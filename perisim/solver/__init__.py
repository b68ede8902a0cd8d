"""The reference solver: materials on a lattice, and the stencil and FFT back ends."""
