"""From keywords to a simulation. This is the only place that knows every built-in link, kind of CSI and task."""
