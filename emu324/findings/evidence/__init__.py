"""What one direction of a call has shown, gathered in bounded memory. Nothing here passes judgement."""
