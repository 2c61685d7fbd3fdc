"""What the trajectory method needs beside its engines: their input, their choice, and means."""
