"""The parts of tools/results_page.py: from runs to CSV files, and from those to the manual."""
