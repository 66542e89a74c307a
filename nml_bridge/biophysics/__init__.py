"""From equations to currents, gates, pools and stimuli, by algebra and not by names."""
