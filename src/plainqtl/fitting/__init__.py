"""From tables to a design, and from a design to a frozen fit."""
