"""What follow-ups, plots and exports share: a finished run's windows, back in memory."""
