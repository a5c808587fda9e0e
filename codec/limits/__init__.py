"""What each video codec's standard lets a decoder rely on, for negotiation, the encoders and the findings."""
