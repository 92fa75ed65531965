"""The page that ranks the methods."""
