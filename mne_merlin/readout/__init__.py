"""What a fitted filter and pattern give: waveforms, profiles and source maps."""
