"""Each task's bound, its classic schedulers and its metrics. None of them knows a link."""
