"""Splitting a block: by gesdd, through its Gram matrix, or through a pivoted basis."""
