"""Complex baseband models, whose output turns with the phase of their input."""
