"""Running chains: seeds, parallel rounds, progress, stopping and checkpoints."""
