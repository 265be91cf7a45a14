"""The commands. They sit on top of everything, and import what they need only when they run."""
