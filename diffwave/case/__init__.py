"""What the user describes: water, domain, bodies, waves and run."""
