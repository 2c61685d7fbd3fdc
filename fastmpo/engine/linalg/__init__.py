"""Splitting a block: by gesdd, through its Gram matrix, or from a sketch."""
