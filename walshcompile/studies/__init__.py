"""What the commands `timing`, `simulate` and `design` find out about a job."""
