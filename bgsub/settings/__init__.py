"""What the user asks for: the fields, the presets, config files, and the plan they resolve to."""
