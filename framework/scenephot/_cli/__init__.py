"""The scenephot command."""
