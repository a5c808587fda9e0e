"""The inputs that fuzzing starts from, made with the ordinary build from the built-in scene."""
