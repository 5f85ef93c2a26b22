"""The solver for several cells. From the inside out: tables, search and boxes, and then dual."""
