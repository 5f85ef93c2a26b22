"""One loop over a link, a kind of CSI and a task. It knows their base classes, and no instance of them."""
