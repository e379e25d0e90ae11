"""The default method: sample a clip, steady it, learn its scene, and judge each frame."""
