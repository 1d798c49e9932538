"""Plans side by side: those of a study's named scenarios, or an old one and a new one."""
