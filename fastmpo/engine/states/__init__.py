"""The forms in which ρ is held: a chain of tensors, or one dense array."""
