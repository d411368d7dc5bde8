"""Incumbents and cores: guess, then prove. The backend comes in as a callable."""
