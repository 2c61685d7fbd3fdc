"""What every reader of circuits shares: recording, logic on bits, noise and assembly."""
