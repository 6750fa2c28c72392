"""`assess`: run the statistics and the rules on one session, and keep their record."""
