"""The machine: compiling, threads, memory, scratch files, progress and text encodings."""
