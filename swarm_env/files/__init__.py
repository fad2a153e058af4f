"""Reading text and tables as people save them, and writing files safely."""
