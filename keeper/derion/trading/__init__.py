"""From a step to calldata and simulation, and from a receipt to the ledger."""
