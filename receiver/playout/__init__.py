"""From decoded pictures to the screen: late mending, FFmpeg for what we refuse, and what is up when."""
