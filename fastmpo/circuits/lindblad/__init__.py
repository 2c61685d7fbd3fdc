"""A master equation: its terms, the steps in time that it needs, and its circuits."""
