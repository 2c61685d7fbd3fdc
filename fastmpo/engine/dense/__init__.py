"""The evolution of all of ρ, with no truncation."""
