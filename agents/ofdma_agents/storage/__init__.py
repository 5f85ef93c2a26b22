"""Files: run folders, tuned constants and kept bounds."""
