"""Who explores which node and when: passes, workers and checkpoints."""
