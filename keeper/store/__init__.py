"""The journal, the ledger and checkpoints."""
