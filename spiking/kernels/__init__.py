"""The compiled step of cells and synapses, and the memory that it works on."""
