"""From records to figures: ensemble statistics, extrapolation, fits and plots."""
