"""Pictures and movies of a flow, and the style that all figures share."""
