"""Writing to the chain: signers, simulation and the one sender."""
