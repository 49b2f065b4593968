"""What a run returns, and how it reads as text. Plain types, like those of a problem."""
