uint32 rows
uint32 columns
float64[] data  # row by row
