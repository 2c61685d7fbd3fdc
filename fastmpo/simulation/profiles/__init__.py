"""The parts of the profile method: many observables, at many depths, from one forward state."""
