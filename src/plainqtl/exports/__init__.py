"""Results in other tools' layouts."""
