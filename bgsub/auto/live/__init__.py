"""The default method on frames as they come: the same scene and judge, from past samples."""
