"""What both presets share: the working size, and the separated frames that they yield."""
