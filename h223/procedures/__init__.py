"""What a terminal says in H.245, and when: set-up, roles, channels, and answers to the peer."""
