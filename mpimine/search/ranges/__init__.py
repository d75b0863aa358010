"""Rules on one attribute: the job of the paper."""
