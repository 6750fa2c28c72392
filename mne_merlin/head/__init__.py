"""Head models, electrodes, dipoles and inverse solutions."""
