"""Classical logic on measured bits, as operations on the wires that hold them."""
