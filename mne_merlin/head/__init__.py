"""Head models, beamformers and inverse solutions."""
