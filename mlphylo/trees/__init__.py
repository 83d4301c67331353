"""Building, searching for and comparing trees."""
