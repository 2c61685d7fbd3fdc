"""What is read from a state: probabilities, samples, measures and entropies."""
